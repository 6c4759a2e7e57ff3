//! `segscope` processes that find only each other.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub(crate) const SEGSCOPE: &str = env!("CARGO_BIN_EXE_segscope");

/// Its deadline only keeps a failure from hanging.
#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(180), "it never came to pass: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Says so, past the test harness's capture, if the tool is missing.
pub(crate) fn has(tool: &str, test: &str) -> bool {
    let found = segscope_codegen::find_on_path(tool).is_some();
    if !found {
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {tool} is not on PATH");
    }
    found
}

/// A folder for files and sockets.
pub(crate) struct Place(TempDir);

impl Place {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(SEGSCOPE);
        command.args(arguments).current_dir(&self.0).env("SEGSCOPE_RUN_DIR", self.path("run")).stdin(Stdio::null());
        command.env("SEGSCOPE_STATE_DIR", self.path("state")).env("SUDO_USER", "ann");
        command
    }

    /// The words of `line` are its arguments.
    pub(crate) fn output(&self, line: &str) -> Output {
        self.command(&line.split(' ').collect::<Vec<_>>()).output().unwrap()
    }

    #[track_caller]
    pub(crate) fn stdout(&self, line: &str) -> String {
        let output = self.output(line);
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{line}\n{stdout}{stderr}");
        stdout
    }

    #[track_caller]
    pub(crate) fn refusal(&self, line: &str) -> String {
        let output = self.output(line);
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    #[track_caller]
    pub(crate) fn show(&self, what: &str) -> Vec<Value> {
        serde_json::from_str(&self.stdout(&format!("show {what} --json"))).unwrap()
    }

    pub(crate) fn start(&self, line: &str) -> Process {
        Process::start(self.command(&line.split(' ').collect::<Vec<_>>()))
    }
}

/// It is killed when dropped.
pub(crate) struct Process {
    child: Child,
    /// Of both its outputs, each with whether `says` has given it.
    lines: Arc<Mutex<Vec<(String, bool)>>>,
}

impl Process {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (id, lines) = (child.id(), Arc::<Mutex<Vec<_>>>::default());
        for output in
            [Box::new(child.stdout.take().unwrap()) as Box<dyn Read + Send>, Box::new(child.stderr.take().unwrap())]
        {
            let lines = lines.clone();
            std::thread::spawn(move || {
                for line in BufReader::new(output).lines().map_while(Result::ok) {
                    println!("[{id}] {line}");
                    lines.lock().unwrap().push((line, false));
                }
            });
        }
        Self { child, lines }
    }

    pub(crate) fn input(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for a line with these words that was not given before.
    #[track_caller]
    pub(crate) fn says(&mut self, words: &str) -> String {
        let mut found = None;
        until(words, || {
            let has_ended = self.child.try_wait().unwrap().is_some() && Arc::strong_count(&self.lines) == 1;
            let mut lines = self.lines.lock().unwrap();
            found =
                lines.iter_mut().find(|(line, is_given)| !is_given && line.contains(words)).map(|(line, is_given)| {
                    *is_given = true;
                    line.clone()
                });
            assert!(found.is_some() || !has_ended, "it ended without saying {words:?}");
            found.is_some()
        });
        found.unwrap()
    }

    /// Waits until each of these nodes says that it is ready, and gives those lines.
    #[track_caller]
    pub(crate) fn ready(&mut self, nodes: &str) -> Vec<String> {
        nodes.split(' ').map(|node| self.says(&format!("{node}: ready"))).collect()
    }

    pub(crate) fn said(&self, words: &str) -> Vec<String> {
        self.lines.lock().unwrap().iter().map(|(line, _)| line.clone()).filter(|line| line.contains(words)).collect()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        until("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
