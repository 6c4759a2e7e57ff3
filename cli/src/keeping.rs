//! The options of a collector, whether it runs by itself or inside `run` or `lab`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use segscope_telemetry::collector::Settings;

use crate::input::duration;

#[derive(clap::Args)]
#[command(next_help_heading = "Measurements")]
pub(crate) struct Keeping {
    /// Keep them in this SQLite file. Each network file has a usual one; a lab keeps them in memory
    #[arg(long, value_name = "FILE")]
    pub(crate) store: Option<PathBuf>,
    /// Also send them to this URL of VictoriaMetrics or InfluxDB. SEGSCOPE_EXPORT_TOKEN gives a token
    #[arg(long, value_name = "URL", env = "SEGSCOPE_EXPORT", hide_env_values = true)]
    export: Option<String>,
    /// How much waits while that server is down. Past it the oldest are dropped, and counted
    #[arg(long, value_name = "SIZE", default_value = "64MiB")]
    export_buffer: ByteSize,
    /// How long hourly points, paths and events are kept
    #[arg(long, value_name = "TIME", default_value = "90d", value_parser = retention)]
    retention: Duration,
    /// The time that each point sums up, from 1s to 60s
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = interval)]
    interval: Duration,
    /// How far off a clock may be, unless this process has measured it
    #[arg(long, value_name = "TIME", default_value = "250us", value_parser = clock_error)]
    clock_error: Duration,
}

fn retention(text: &str) -> Result<Duration> {
    let time = duration(text)?;
    ensure!(time >= Duration::from_secs(3600), "it is at least 1h");
    Ok(time)
}

fn interval(text: &str) -> Result<Duration> {
    let time = duration(text)?;
    ensure!(time.subsec_nanos() == 0 && (1..=60).contains(&time.as_secs()), "it is whole seconds, from 1s to 60s");
    Ok(time)
}

fn clock_error(text: &str) -> Result<Duration> {
    let time = duration(text)?;
    ensure!(time <= Duration::from_secs(1), "it is at most 1s");
    Ok(time)
}

impl Keeping {
    pub(crate) fn settings(&self, name: &str, usual_store: Option<PathBuf>) -> Settings {
        let mut settings = Settings::default();
        (settings.name, settings.store) = (name.to_owned(), self.store.clone().or(usual_store));
        (settings.keep, settings.interval, settings.clock_error) = (self.retention, self.interval, self.clock_error);
        settings.export = self.export.clone().map(|url| (url, std::env::var("SEGSCOPE_EXPORT_TOKEN").ok()));
        settings.export_buffer = self.export_buffer.as_u64().try_into().unwrap_or(usize::MAX);
        settings
    }
}
