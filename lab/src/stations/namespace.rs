//! A network namespace with no name, which lasts no longer than this process.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::{Error, sys};

/// Holds the namespace until its input closes, which even SIGKILL to us does. Then it ends every process in there.
const JANITOR: &str = r#"
[ /proc/$$/ns/net -ef "/proc/$PPID/ns/net" ] && exit 1
trap '' HUP INT TERM
echo ready
read -r _
for signal in TERM 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 KILL 0 0; do
    left=
    for process in /proc/[0-9]*; do
        if [ "$process" != /proc/$$ ] && [ "$process/ns/net" -ef /proc/$$/ns/net ]; then
            kill "-$signal" "${process#/proc/}" && left=yes
        fi
    done
    [ -n "$left" ] || break
    sleep 0.1
done 2>/dev/null
"#;

pub(super) struct Namespace {
    janitor: Child,
    is_router: bool,
}

fn spawn(command: &mut Command) -> Result<Child, Error> {
    command.spawn().map_err(|cause| Error::Tool {
        tool: command.get_program().to_string_lossy().into(),
        output: cause.to_string(),
    })
}

/// Works on a thread that is in the network namespace of this file.
pub(crate) fn inside<T: Send>(namespace: &Path, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    let namespace = File::open(namespace)?;
    let enter = || move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network));
    std::thread::scope(|scope| scope.spawn(|| enter().map_err(io::Error::from).and_then(|()| work())).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Namespace {
    /// A router also has mounts and a host name of its own.
    pub(super) fn new(is_router: bool) -> Result<Self, Error> {
        let mut command = Command::new("unshare");
        command.arg("--net").args(["--mount", "--uts"].iter().filter(|_| is_router)).args([
            "sh",
            "-c",
            JANITOR,
            "segscope-lab",
        ]);
        command.current_dir("/").process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut namespace = Self { janitor: spawn(&mut command)?, is_router };
        let mut said = String::new();
        namespace.janitor.stdout.take().map(|out| BufReader::new(out).read_line(&mut said)).transpose()?;
        if said.trim() != "ready" {
            namespace.janitor.stderr.take().map(|mut errors| errors.read_to_string(&mut said)).transpose()?;
            return Err(Error::NeedsRoot(said.trim().to_owned()));
        }
        Ok(namespace)
    }

    /// The arguments with which `nsenter` goes there.
    pub(super) fn entrance(&self) -> Vec<String> {
        let kinds =
            [("net", "net"), ("mount", "mnt"), ("uts", "uts")].into_iter().take(if self.is_router { 3 } else { 1 });
        kinds.map(|(flag, file)| format!("--{flag}=/proc/{}/ns/{file}", self.janitor.id())).collect()
    }

    /// Runs a command there to its end. Its output goes to a file, which a daemon that it starts may keep open.
    pub(super) fn run(&self, arguments: &[&str], input: &str) -> Result<(), Error> {
        let (log, mut command) = (tempfile::NamedTempFile::new()?, Command::new("nsenter"));
        command.args(self.entrance()).args(arguments).process_group(0).stdin(Stdio::piped());
        let mut child = spawn(command.stdout(log.as_file().try_clone()?).stderr(log.as_file().try_clone()?))?;
        // If it has ended without reading this, its status says why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        let status = child.wait()?;
        if status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&std::fs::read(log.path())?).trim().to_owned();
        let output = if said.is_empty() { status.to_string() } else { said };
        Err(Error::Tool { tool: arguments.first().copied().unwrap_or_default().to_owned(), output })
    }

    fn inside<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
        inside(format!("/proc/{}/ns/net", self.janitor.id()).as_ref(), work)
    }

    /// Each is a path under /proc/sys/net. One that this kernel lacks is left out.
    pub(super) fn set(&self, settings: &[(&str, &str)]) -> io::Result<()> {
        let set = |(name, value): &(&str, &str)| match std::fs::write(format!("/proc/sys/net/{name}"), value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        };
        self.inside(|| settings.iter().try_for_each(set))
    }

    /// Its kernel does checksums and segmentation itself, so no frame comes out half made.
    pub(super) fn tap(&self, name: &str) -> Result<File, Error> {
        self.inside(|| sys::tap(name))
            .map_err(|cause| Error::Tool { tool: "/dev/net/tun".into(), output: cause.to_string() })
    }

    /// Starts what `drop` waits for, so that many can end side by side.
    pub(super) fn close(&mut self) {
        self.janitor.stdin.take();
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        self.close();
        let _ = self.janitor.wait();
    }
}
