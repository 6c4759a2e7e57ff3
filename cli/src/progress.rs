//! Shows that long work goes on. It draws on standard error, and only if that is a terminal.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

static SHOWN: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// It is wiped when it is dropped.
pub(crate) fn spinner(what: impl Into<Cow<'static, str>>) -> ProgressBar {
    let style = ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let spinner = SHOWN
        .add(ProgressBar::new_spinner().with_style(style).with_message(what).with_finish(ProgressFinish::AndClear));
    spinner.enable_steady_tick(Duration::from_millis(100));
    spinner
}

pub(crate) async fn during<T>(what: impl Into<Cow<'static, str>>, work: impl Future<Output = T>) -> T {
    let _spinner = spinner(what);
    work.await
}

/// Writes lines above whatever is shown.
pub(crate) struct Above<W>(pub(crate) W);

impl<W: Write> Write for Above<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        SHOWN.suspend(|| self.0.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
