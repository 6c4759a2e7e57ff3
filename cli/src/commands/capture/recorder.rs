//! Feeds a capture from its source, until that ends, a limit is reached, or a signal comes.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use segscope_lab::Interface;
use segscope_telemetry::monitor::{Arrival, Capture, Destination, Error, Options, Statistics, read_capture};
use segscope_telemetry::{tai_minus_utc, utc_now};
use tokio::signal::unix::{SignalKind, signal};

use super::source::Source;
use crate::output;

/// How soon an idle capture sees a signal, a closed pipe, or a copy that has waited enough.
const LOOK_UP: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    pub(super) frames: Option<u64>,
    pub(super) time: Option<Duration>,
}

pub(super) enum Ending {
    Done,
    ClosedPipe,
    Failed(anyhow::Error),
}

pub(super) struct Recording {
    pub(super) statistics: Vec<Statistics>,
    pub(super) files: Vec<PathBuf>,
    pub(super) host_drops: Option<u64>,
    pub(super) ending: Ending,
}

pub(super) struct Recorder {
    capture: Capture,
    limits: Limits,
    frames: u64,
    is_stopped: Arc<AtomicBool>,
}

/// `announcement` is said once nothing can be missed any more.
pub(super) async fn record(
    source: Source,
    options: Options,
    destination: Destination,
    limits: Limits,
    announcement: Option<String>,
) -> Result<Recording> {
    // With a listener, a limit on the size of files is an error, and not the end of the process.
    let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let [interrupt, terminate, hangup] =
        [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal);
    let mut signals = [interrupt?, terminate?, hangup?];
    let (is_stopped, (done, mut recording)) = (Arc::new(AtomicBool::new(false)), tokio::sync::oneshot::channel());
    let flag = is_stopped.clone();
    std::thread::spawn(move || {
        let recorder =
            Recorder::start(options, destination, limits).inspect(|_| announcement.into_iter().for_each(output::note));
        let _ = done.send(recorder.map(|recorder| Recorder { is_stopped: flag, ..recorder }.run(source)));
    });
    loop {
        tokio::select! {
            recording = &mut recording => return Ok(recording??),
            _ = futures::future::select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))) => {}
        }
        // A second signal does not wait for a pipe that nobody serves.
        if is_stopped.swap(true, Relaxed) {
            bail!("interrupted");
        }
    }
}

impl Recorder {
    pub(super) fn start(mut options: Options, destination: Destination, limits: Limits) -> Result<Self, Error> {
        options.tai_minus_utc = tai_minus_utc();
        Ok(Self { capture: Capture::start(options, destination)?, limits, frames: 0, is_stopped: Arc::default() })
    }

    pub(super) fn run(mut self, source: Source) -> Recording {
        let (outcome, host_drops) = match source {
            Source::Live(interface) => (self.listen(&interface), interface.dropped().ok()),
            Source::Recorded(input, name) => {
                let stopped = read_capture(input, |arrival| match self.take(arrival) {
                    Ok(()) if !self.is_over() => ControlFlow::Continue(()),
                    outcome => ControlFlow::Break(outcome),
                });
                let read = stopped.with_context(|| format!("cannot read {name}"));
                (read.and_then(|outcome| Ok(outcome.transpose().map(drop)?)), None)
            }
        };
        let finished = self.capture.finish(host_drops);
        let ending = match outcome.and(finished.map_err(Into::into)) {
            Ok(()) => Ending::Done,
            Err(error) => match error.downcast_ref() {
                Some(Error::ClosedPipe) => Ending::ClosedPipe,
                Some(Error::Write { .. }) => Ending::Failed(anyhow::anyhow!("{error}. It is valid up to there")),
                _ => Ending::Failed(error),
            },
        };
        Recording {
            statistics: self.capture.statistics(),
            files: self.capture.files().cloned().collect(),
            host_drops,
            ending,
        }
    }

    fn take(&mut self, arrival: Arrival) -> Result<(), Error> {
        self.frames += 1;
        self.capture.take(arrival)
    }

    fn is_full(&self) -> bool {
        Some(self.frames) == self.limits.frames
    }

    fn is_over(&self) -> bool {
        self.is_full() || self.is_stopped.load(Relaxed)
    }

    fn listen(&mut self, interface: &Interface) -> Result<()> {
        // What the kernel already holds at the end is taken too, but a flood must not keep it going.
        const DRAIN: Duration = Duration::from_secs(1);
        let (started, mut frame, mut ended) = (Instant::now(), vec![0; 1 << 16], None);
        let mut looked_up = started;
        while !self.is_full() && ended.is_none_or(|ended: Instant| ended.elapsed() < DRAIN) {
            if self.is_over() || self.limits.time.is_some_and(|time| started.elapsed() >= time) {
                ended.get_or_insert_with(Instant::now);
            }
            let patience = if ended.is_some() { Duration::ZERO } else { LOOK_UP };
            match interface.receive(&mut frame, patience).context("the interface has gone down")? {
                Some(length) => self.take(Arrival { time: utc_now(), frame: &frame[..length], length })?,
                None if ended.is_some() => break,
                None => self.capture.advance(utc_now())?,
            }
            // Also while frames come, for they may all be of nodes that are left out.
            if looked_up.elapsed() >= LOOK_UP {
                self.capture.check_reader()?;
                looked_up = Instant::now();
            }
        }
        Ok(())
    }
}
