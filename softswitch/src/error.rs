use std::sync::Arc;

/// Why a program was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{file}:{line}: {message}")]
#[non_exhaustive]
pub struct CompileError {
    pub file: String,
    pub line: u32,
    pub message: String,
}

/// Something that a program did to a packet which BMv2 would not survive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    #[error("a packet grew by {0} bytes, and BMv2 aborts above 512")]
    Growth(usize),
    #[error("a packet is recirculated without end")]
    EndlessRecirculation,
}

pub(crate) type Result<T> = std::result::Result<T, CompileError>;

/// A line of the program.
#[derive(Debug, Clone)]
pub(crate) struct Position {
    pub(crate) file: Arc<str>,
    pub(crate) line: u32,
}

impl Position {
    pub(crate) fn error<T>(&self, message: impl Into<String>) -> Result<T> {
        Err(CompileError { file: self.file.to_string(), line: self.line, message: message.into() })
    }

    pub(crate) fn unsupported<T>(&self, construct: impl std::fmt::Display) -> Result<T> {
        self.error(format!("the embedded switch does not support {construct}"))
    }
}
