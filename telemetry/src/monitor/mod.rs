//! The monitor's side of MicroTap: from the frames that it gets to a pcapng of the packets that were tapped.

mod copy;
mod input;
mod output;
mod sequencer;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use copy::{Copy, Stripper};
pub use copy::{Site, Tapper};
pub use input::{read_capture, read_frames};
use output::Output;
pub use output::{Destination, Rotation};
use sequencer::Sequencer;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("the reader has closed the pipe")]
    ClosedPipe,
    #[error("it is neither pcap nor pcapng")]
    NotACapture,
    #[error("it is cut off or damaged after frame {0}")]
    Damaged(u64),
    #[error("its link type is {0}, which is not Ethernet, Linux cooked or raw IP")]
    LinkType(String),
}

/// A frame as it reached the monitor.
#[derive(Debug, Clone, Copy)]
pub struct Arrival<'a> {
    /// Since 1970, in UTC.
    pub time: Duration,
    pub frame: &'a [u8],
    /// Before a capture cut it.
    pub length: usize,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    pub site: Site,
    /// The packet's own SRv6 header or labels are taken off too.
    pub inner: bool,
    /// How long a copy waits for an earlier one.
    pub reorder: Duration,
    /// By how much PTP's time is ahead of a pcapng's.
    pub tai_minus_utc: Duration,
    /// Copies that are known to come from another node are left out.
    pub tapper: Option<String>,
}

impl Options {
    pub fn new(site: Site) -> Self {
        Self { site, inner: false, reorder: Duration::from_millis(200), tai_minus_utc: Duration::ZERO, tapper: None }
    }
}

/// Of one tapping node's copies, or of those that name none.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Statistics {
    pub interface: String,
    pub received: u64,
    pub written: u64,
    /// Between the first and the last that came. `None` if its copies have no sequence numbers.
    pub lost: Option<u64>,
    pub duplicates: u64,
    /// They came behind a later one, and were put back.
    pub reordered: u64,
    /// They came too late for that, and are written where they came.
    pub late: u64,
}

struct Interface {
    statistics: Statistics,
    sequencer: Sequencer<Copy>,
}

pub struct Capture {
    stripper: Stripper,
    reorder: Duration,
    /// The first is the monitor's own.
    interfaces: Vec<Interface>,
    output: Output,
}

/// Anyone who can send to the monitor can make up tapping nodes. Further ones share the monitor's interface.
const MOST_INTERFACES: usize = 4096;

impl Capture {
    pub fn start(options: Options, destination: Destination) -> Result<Self, Error> {
        let (name, reorder) = (options.site.monitor.clone(), options.reorder);
        let output = Output::open(destination)?;
        let mut capture = Self { stripper: Stripper(options), reorder, interfaces: Vec::new(), output };
        capture.interface(&name).map(|_| capture)
    }

    fn interface(&mut self, name: &str) -> Result<Option<usize>, Error> {
        match self.interfaces.iter().position(|known| known.statistics.interface == name) {
            None if self.interfaces.len() < MOST_INTERFACES => {
                let statistics = Statistics { interface: name.to_owned(), ..Statistics::default() };
                self.output.describe(name)?;
                self.interfaces.push(Interface { statistics, sequencer: Sequencer::default() });
                Ok(Some(self.interfaces.len() - 1))
            }
            known => Ok(known),
        }
    }

    pub fn take(&mut self, arrival: Arrival) -> Result<(), Error> {
        let copy = self.stripper.strip(arrival);
        if copy.tapper.as_ref().zip(self.stripper.0.tapper.as_ref()).is_some_and(|(its, wanted)| its != wanted) {
            return self.advance(arrival.time);
        }
        let place = copy.tapper.as_ref().map_or(Ok(Some(0)), |name| self.interface(name))?;
        let interface = &mut self.interfaces[place.unwrap_or(0)];
        interface.statistics.received += 1;
        // Several nodes' numbers would pass for duplicates. With `tapper_label`, only the monitor's node is unnamed.
        let is_of_one_node = place.is_some() && (copy.tapper.is_some() || self.stripper.0.site.tapper_label);
        match copy.ioam.filter(|_| is_of_one_node) {
            Some(ioam) => interface.sequencer.take(ioam, arrival.time, copy),
            None => interface.sequencer.pass(copy),
        }
        self.advance(arrival.time)
    }

    /// Writes the copies that need wait no longer. `now` is on the clock of arrivals.
    pub fn advance(&mut self, now: Duration) -> Result<(), Error> {
        self.write_until(now, now.saturating_sub(self.reorder))
    }

    fn write_until(&mut self, now: Duration, arrived_by: Duration) -> Result<(), Error> {
        for place in 0..self.interfaces.len() {
            while let Some((copy, lost_before)) = self.interfaces[place].sequencer.next(arrived_by) {
                // Only for a packet, so that an empty file never pushes out a full one.
                if self.output.is_due(now) {
                    self.output.rotate(&self.statistics())?;
                }
                self.output.packet(place, &copy, lost_before, now)?;
                self.interfaces[place].statistics.written += 1;
            }
        }
        Ok(())
    }

    /// Whether the reader of a pipe has gone, which a write would show only once there is a packet.
    pub fn check_reader(&self) -> Result<(), Error> {
        self.output.check_reader()
    }

    /// Writes what still waits, and the statistics. `host_drops` are the frames that the kernel had no room for.
    pub fn finish(&mut self, host_drops: Option<u64>) -> Result<(), Error> {
        self.write_until(Duration::ZERO, Duration::MAX)?;
        self.output.statistics(&self.statistics(), host_drops)
    }

    pub fn statistics(&self) -> Vec<Statistics> {
        self.interfaces.iter().map(|it| it.sequencer.counted(it.statistics.clone())).collect()
    }

    /// Those that have been written and are still there.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.output.files()
    }
}
