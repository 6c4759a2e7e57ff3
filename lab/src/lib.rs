//! Starts and cables switches, and follows packets through them.

mod bmv2;
mod embedded;
mod fabric;
mod feed;
mod interface;
mod journey;
mod listener;
mod loss;
mod network;
mod pipeline;
mod reserved;
mod standalone;
mod stations;
mod switch;
mod sys;
mod timed_socket;

pub use fabric::{End, Fabric};
pub use feed::Feed;
pub use interface::Interface;
pub use journey::{Event, Journey, Step};
pub use listener::{listener_on, ospf_listener_on};
pub use network::Lab;
pub use pipeline::{Backend, chip_pipeline, pipeline};
pub use standalone::switch_on_interfaces;
pub use stations::{Stations, find_frr};
pub use switch::Visit;
pub use sys::sign_tcp;
pub use timed_socket::{Datagram, TimedSocket, host_addresses, host_clock};

const STARTED_AT_ONCE: usize = 8;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Codegen(#[from] segscope_codegen::Error),
    #[error("the embedded switch refused the program: {0}")]
    Refused(#[from] segscope_softswitch::CompileError),
    #[error("p4c's P4Info cannot be read: {0}")]
    P4Info(#[from] prost::DecodeError),
    #[error(
        "BMv2 needs {0} on PATH. Install the packages p4lang-bmv2 and p4lang-p4c, or use the image p4lang/p4c \
         (https://github.com/p4lang/behavioral-model). The embedded switch needs neither"
    )]
    Missing(String),
    #[error("BMv2 cannot run the program for {0}; the embedded switch can")]
    NotForBmv2(&'static str),
    #[error("cannot start a switch: {0}")]
    Start(#[from] std::io::Error),
    #[error("cannot open the interface {name}: {cause}{}", if cause.kind() == std::io::ErrorKind::PermissionDenied { "; that needs root, or CAP_NET_RAW" } else { "" })]
    Interface { name: String, cause: std::io::Error },
    #[error("a lab needs root, to make network namespaces: {0}. `walk` and `demo` need none")]
    NeedsRoot(String),
    #[error("{tool} failed: {output}")]
    Tool { tool: String, output: String },
    #[error("`kind: frr` needs FRR's isisd and vtysh. Install the package frr, or give their folder to `lab --frr`")]
    NoFrr,
    #[error("FRR cannot have {0}")]
    BeyondFrr(&'static str),
    #[error("simple_switch_grpc failed: {0}")]
    Bmv2(String),
    #[error(transparent)]
    Fault(#[from] segscope_softswitch::Fault),
    #[error(transparent)]
    Controller(#[from] segscope_controller::Error),
    #[error("there is no {kind} {name}; {hint}")]
    Unknown { kind: &'static str, name: String, hint: String },
    #[error("{node}: {cause}")]
    AtNode { node: String, cause: Box<Error> },
}

impl Error {
    fn unknown<'a>(kind: &'static str, name: &str, known: impl Iterator<Item = &'a String>) -> Self {
        Self::Unknown { kind, name: name.to_owned(), hint: segscope_model::suggest(name, known.map(String::as_str)) }
    }

    fn at(self, node: &str) -> Self {
        Self::AtNode { node: node.to_owned(), cause: self.into() }
    }
}
