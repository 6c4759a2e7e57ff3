//! The log, on standard error.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::fmt::format::debug_fn;

use crate::progress::Above;

#[derive(clap::ValueEnum, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    /// A line for people
    Text,
    /// An object a line, with `event`, `node` and other fields beside the message
    Json,
}

impl Format {
    pub(crate) fn install(self, least: tracing::Level) {
        let builder = tracing_subscriber::fmt()
            .with_max_level(least)
            .with_writer(|| Above(stderr()))
            .with_target(false)
            .log_internal_errors(false);
        if self == Self::Json {
            return builder.json().flatten_event(true).init();
        }
        // The message says all that the other fields do.
        let message =
            debug_fn(
                |out, field, value| {
                    if field.name() == "message" { out.write_str(&inert(&format!("{value:?}"))) } else { Ok(()) }
                },
            );
        builder
            .with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty()))
            .fmt_fields(message)
            .init();
    }
}

/// Part of a message can be a switch's or a user's words. They must not pass for a line of ours, nor drive a terminal.
fn inert(message: &str) -> String {
    message.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}").replace('\n', "\n    ")
}
