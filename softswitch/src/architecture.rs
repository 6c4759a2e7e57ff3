//! The P4 architectures that the switch can stand for, and the limits of their targets.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Architecture {
    #[default]
    V1Model,
    Tna,
    T2na,
}

impl Architecture {
    /// The one that a program asks for by including this file.
    pub(crate) fn of_include(file: &str) -> Option<Self> {
        [Self::V1Model, Self::Tna, Self::T2na].into_iter().find(|own| file.strip_suffix(".p4") == Some(own.name()))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::V1Model => "v1model",
            Self::Tna => "tna",
            Self::T2na => "t2na",
        }
    }

    pub(crate) fn is_tofino(self) -> bool {
        self != Self::V1Model
    }

    pub(crate) fn last_clone_session(self) -> u32 {
        match self {
            Self::V1Model => 32767,
            Self::Tna => 1015,
            Self::T2na => 255,
        }
    }

    /// The bytes that lie between a chip's ingress intrinsic metadata and the frame.
    pub(crate) fn port_metadata_bytes(self) -> usize {
        if self == Self::T2na { 24 } else { 8 }
    }

    /// Whether a chip recirculates through this port when it is told nothing. Each pipe has 128 ports.
    pub(crate) fn recirculates(self, port: u16) -> bool {
        port % 128 == if self == Self::T2na { 6 } else { 68 }
    }
}
