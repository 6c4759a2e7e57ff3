//! What `run` and `lab` share while they run: the API, the stores, the log, and SIGHUP.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use segscope_controller::{Collecting, Controller, Options, Peering, Setup, TapStore};
use segscope_model::Domain;
use segscope_model::network::Network;
use segscope_telemetry::{ClockWatch, store};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::keeping::Keeping;
use crate::listening::{Listening, Sockets};
use crate::loaded::Loaded;
use crate::{log, state};

/// For switches that never outlive their controller. A short clock table does for them, and they start sooner.
pub(crate) const CLOCK_HORIZON: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(crate) struct Serving {
    #[command(flatten)]
    listening: Listening,
    /// Serve the API here too: HOST:PORT, or the path of a socket
    #[arg(long, value_name = "ADDRESS")]
    api: Option<String>,
    /// Keep the taps that are added by command in this SQLite file. `run` has one for each network file; a lab has none
    #[arg(long, value_name = "FILE")]
    database: Option<PathBuf>,
    /// The form of the log
    #[arg(long, value_enum, default_value = "text")]
    pub(crate) log_format: log::Format,
    #[command(flatten)]
    keeping: Keeping,
}

impl Serving {
    pub(crate) fn load(&self, loaded: Loaded) -> Result<Domain> {
        if self.log_format == log::Format::Json { loaded.into_domain_logging() } else { loaded.into_domain() }
    }

    fn tap_store(&self, usual: Option<PathBuf>) -> Result<TapStore> {
        let Some(path) = self.database.clone().or(usual) else { return Ok(TapStore::in_memory()) };
        tracing::info!(event = "database", "taps that are added by command are kept in {}", path.display());
        // The network needs its controller more than its taps. A path that was typed may be a mistake, though.
        Ok(TapStore::open(&path)
            .or_else(|error| self.database.is_none().then(|| TapStore::unopened(&path)).ok_or(error))?)
    }

    /// Starts the controller, its peerings and its collector. That is named after its first switch, which no other
    /// controller runs. `file` says where its stores usually are.
    pub(crate) fn start(
        &self,
        setup: Setup,
        options: Options,
        file: Option<&Path>,
    ) -> Result<(Controller, (Collecting, Peering))> {
        let name = setup.switches.first().map_or("controller".into(), |switch| format!("controller-{}", switch.name));
        let mut settings = self.keeping.settings(&name, file.and_then(state::usual_store));
        let taps = self.tap_store(file.and_then(state::usual_database))?;
        let Network { traces, measurements, .. } = setup.domain.network();
        if let Some(path) = settings.store.as_ref().filter(|_| !traces.is_empty() || !measurements.is_empty()) {
            tracing::info!(event = "database", "measurements are kept in {}", path.display());
        }
        let controller = Controller::start_with(setup, options, taps);
        let collecting = match controller.collect(&settings) {
            Err(error @ store::Error::Store { .. }) if self.keeping.store.is_none() => {
                tracing::error!(event = "fault", "{error}; measurements are kept in memory until a restart");
                settings.store = None;
                controller.collect(&settings)?
            }
            outcome => outcome?,
        };
        Ok((controller.clone(), (collecting, controller.peer(segscope_lab::sign_tcp)?)))
    }

    pub(crate) async fn bind(&self, file: Option<&Path>, is_needed: bool) -> Result<Sockets> {
        let name = file.and_then(Path::file_stem).map_or("listener".into(), |stem| stem.to_string_lossy());
        self.listening.bind(&name, is_needed, self.api.as_deref()).await
    }
}

/// It is made first of all, since SIGHUP ends a process that is not listening for it.
pub(crate) struct Hangups(Signal);

impl Hangups {
    pub(crate) fn new() -> std::io::Result<Self> {
        signal(SignalKind::hangup()).map(Self)
    }
}

/// Runs until it is dropped.
pub(crate) async fn serve(
    sockets: Sockets,
    controller: &Controller,
    more_routes: axum::Router,
    mut hangups: Hangups,
    reload: impl AsyncFn() -> Result<Setup>,
) -> Result<()> {
    let reloads = async {
        while hangups.0.recv().await.is_some() {
            match reload().await {
                Ok(setup) => {
                    controller.apply(setup);
                    tracing::info!(event = "reloaded", "the file was read again, and its changes are being applied");
                }
                Err(error) => tracing::error!(event = "not_reloaded", "{error:#}; nothing is changed"),
            }
        }
        Ok(())
    };
    Ok(tokio::try_join!(sockets.serve(controller, more_routes), reloads, follow_clock_steps(controller)).map(drop)?)
}

/// Replies to test packets are not believed while a switch's time is far from the host's.
async fn follow_clock_steps(controller: &Controller) -> std::io::Result<()> {
    let mut host = ClockWatch::default();
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        if host.read().1.is_some() {
            controller.measure_clocks().await;
        }
    }
}
