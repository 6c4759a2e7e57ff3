//! Writes pcapng a whole block at a time, so that a file is valid however the writing ends.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, PipeWriter, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::{Block, PcapNgWriter};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::{Copy, Error, Statistics};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Destination {
    StandardOutput,
    /// Or a named pipe.
    File(PathBuf),
    /// `tap.pcapng` stands for `tap_00001.pcapng` and so on. No file that is already there is written over.
    Files(PathBuf, Rotation),
    Pipe(Arc<PipeWriter>),
}

/// When a new file is started.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Rotation {
    /// Once one has this many bytes.
    pub size: Option<u64>,
    /// This long after one's first packet.
    pub time: Option<Duration>,
    /// The oldest that this capture wrote is deleted, so that there are no more than this.
    pub keep: Option<usize>,
}

pub(super) struct Output {
    destination: Destination,
    file: File,
    path: PathBuf,
    files: VecDeque<PathBuf>,
    number: u32,
    encoder: PcapNgWriter<Vec<u8>>,
    /// Of the file's whole blocks, and of what standard output held before them.
    size: u64,
    first_packet: Option<Duration>,
    /// Of the latest packet.
    time: Duration,
}

/// It holds other people's traffic, so it is its user's alone.
fn create(path: &Path, is_new: bool) -> io::Result<File> {
    File::options().write(true).create(true).truncate(true).create_new(is_new).mode(0o600).open(path)
}

/// The highest that an earlier capture left, so that the order of names stays that of time.
fn last_number(path: &Path) -> u32 {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let start = format!("{}_", path.file_stem().unwrap_or_default().display());
    let names = folder.read_dir().into_iter().flatten().flatten().map(|entry| PathBuf::from(entry.file_name()));
    let numbers = names.filter_map(|name| name.file_stem()?.to_str()?.strip_prefix(&start)?.parse::<u32>().ok());
    numbers.filter(|number| *number < u32::MAX / 2).max().unwrap_or(0)
}

/// The file, and its name. `number` moves on to the first that is free.
fn next_file(destination: &Destination, number: &mut u32) -> Result<(File, PathBuf), Error> {
    loop {
        let (opened, path) = match destination {
            Destination::StandardOutput => {
                (io::stdout().as_fd().try_clone_to_owned().map(File::from), "standard output".into())
            }
            Destination::Pipe(pipe) => (pipe.as_fd().try_clone_to_owned().map(File::from), "the pipe".into()),
            Destination::File(path) => (create(path, false), path.clone()),
            Destination::Files(path, _) => {
                *number += 1;
                let mut name = path.file_stem().unwrap_or_default().to_owned();
                name.push(format!("_{number:05}."));
                name.push(path.extension().unwrap_or("pcapng".as_ref()));
                (create(&path.with_file_name(&name), true), path.with_file_name(&name))
            }
        };
        match opened {
            Ok(file) => return Ok((file, path)),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(cause) => return Err(Error::Write { path, cause }),
        }
    }
}

fn encoder(path: &Path) -> Result<PcapNgWriter<Vec<u8>>, Error> {
    PcapNgWriter::new(Vec::new()).map_err(|why| Error::Write { path: path.into(), cause: io::Error::other(why) })
}

impl Output {
    pub(super) fn open(destination: Destination) -> Result<Self, Error> {
        let mut number = if let Destination::Files(path, _) = &destination { last_number(path) } else { 0 };
        let (file, path) = next_file(&destination, &mut number)?;
        let files = matches!(destination, Destination::File(_) | Destination::Files(..))
            .then(|| path.clone())
            .into_iter()
            .collect();
        let (encoder, size) = (encoder(&path)?, file.metadata().map_or(0, |file| file.len()));
        Ok(Self { destination, file, path, files, number, encoder, size, first_packet: None, time: Duration::ZERO })
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.iter()
    }

    /// The section's header goes out with the first block.
    fn write(&mut self, block: &Block) -> Result<(), Error> {
        let encoded = self.encoder.write_block(block).map_err(io::Error::other);
        let written = encoded.and_then(|_| self.file.write_all(self.encoder.get_ref()));
        let size = self.encoder.get_mut().drain(..).len() as u64;
        match written {
            Ok(()) => self.size += size,
            Err(cause) if cause.kind() == ErrorKind::BrokenPipe => return Err(Error::ClosedPipe),
            Err(cause) => {
                // Half a block would spoil the file. A pipe or a device cannot be cut back.
                let _ = self.file.set_len(self.size).and_then(|()| self.file.seek(io::SeekFrom::End(0)));
                if self.size == 0 && matches!(self.destination, Destination::Files(..)) {
                    self.files.retain(|path| *path != self.path);
                    let _ = std::fs::remove_file(&self.path);
                }
                return Err(Error::Write { path: self.path.clone(), cause });
            }
        }
        Ok(())
    }

    pub(super) fn describe(&mut self, interface: &str) -> Result<(), Error> {
        let mut block = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
        block.options = vec![
            InterfaceDescriptionOption::IfName(interface.into()),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        self.write(&Block::InterfaceDescription(block))
    }

    pub(super) fn packet(
        &mut self,
        interface: usize,
        copy: &Copy,
        lost_before: u64,
        now: Duration,
    ) -> Result<(), Error> {
        self.first_packet.get_or_insert(now);
        self.time = copy.time.min(Duration::from_nanos(u64::MAX));
        self.write(&Block::EnhancedPacket(EnhancedPacketBlock {
            interface_id: interface as u32,
            timestamp: self.time,
            original_len: copy.length.try_into().unwrap_or(u32::MAX),
            data: copy.frame[..].into(),
            options: (lost_before > 0).then_some(EnhancedPacketOption::DropCount(lost_before)).into_iter().collect(),
        }))
    }

    /// Each counts from the start of the capture.
    pub(super) fn statistics(&mut self, interfaces: &[Statistics], mut host_drops: Option<u64>) -> Result<(), Error> {
        use InterfaceStatisticsOption::{IsbIfDrop, IsbIfRecv, IsbOsDrop, IsbUsrDeliv};
        interfaces.iter().zip(0..).try_for_each(|(counts, interface_id)| {
            let known = counts.lost.map(IsbIfDrop).into_iter().chain(host_drops.take().map(IsbOsDrop));
            let options = [IsbIfRecv(counts.received), IsbUsrDeliv(counts.written)].into_iter().chain(known).collect();
            self.write(&Block::InterfaceStatistics(InterfaceStatisticsBlock {
                interface_id,
                timestamp: self.time,
                options,
            }))
        })
    }

    pub(super) fn is_due(&self, now: Duration) -> bool {
        let (Destination::Files(_, rotation), Some(first)) = (&self.destination, self.first_packet) else {
            return false;
        };
        rotation.size.is_some_and(|size| self.size >= size)
            || rotation.time.is_some_and(|time| now.abs_diff(first) >= time)
    }

    pub(super) fn rotate(&mut self, interfaces: &[Statistics]) -> Result<(), Error> {
        self.statistics(interfaces, None)?;
        (self.file, self.path) = next_file(&self.destination, &mut self.number)?;
        (self.encoder, self.size, self.first_packet) = (encoder(&self.path)?, 0, None);
        self.files.push_back(self.path.clone());
        if let Destination::Files(_, Rotation { keep: Some(keep), .. }) = self.destination
            && self.files.len() > keep.max(1)
        {
            // Its user may have moved it away already.
            let _ = self.files.pop_front().map(std::fs::remove_file);
        }
        interfaces.iter().try_for_each(|counts| self.describe(&counts.interface))
    }

    pub(super) fn check_reader(&self) -> Result<(), Error> {
        let mut watched = [PollFd::new(&self.file, PollFlags::empty())];
        let _ = poll(&mut watched, Some(&Timespec::default()));
        if watched[0].revents().contains(PollFlags::ERR) { Err(Error::ClosedPipe) } else { Ok(()) }
    }
}
