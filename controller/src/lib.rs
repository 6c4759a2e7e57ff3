//! Plans each switch's entries, and keeps the switch equal to its plan.

pub mod api;
mod clock;
mod counters;
mod device_config;
mod installed;
mod link_watch;
mod live;
mod oam;
mod packet_io;
mod peers;
mod plan;
mod probes;
mod reconcile;
mod session;
mod slow;
mod slow_path;
mod stamp;
mod supervise;
mod tables;
mod taps;
pub mod views;

pub use clock::Clock;
pub use counters::{Count, drop_counts, sid_counts};
pub use device_config::DeviceConfig;
pub use live::{Controller, LinkStateSource, Listener, Managed, Options, Setup};
pub use oam::EchoOrder;
pub use packet_io::Punt;
pub use peers::{PeerKeys, Peering, Signer};
pub use plan::{Outcome, Plan, plan};
pub use probes::{Collecting, TraceOrder};
pub use segscope_telemetry::tai_now;
pub use session::{Pipeline, Session};
pub use stamp::StampKey;
pub use supervise::{Switch, program_once, supervise};
pub use taps::{StoreError, TapStore};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    P4Runtime(#[from] segscope_p4runtime::Error),
    /// Each names an update by its table and key, and says why. The other updates were applied.
    #[error("the switch refused {} updates: {}", .0.len(), summary(.0))]
    Refused(Vec<String>),
    #[error("the switch did not return a packet-out on CPU port {0}; was it started with `--cpu-port {0}`?")]
    NoEcho(u16),
    #[error(
        "the chip did not return a packet-out on CPU port {0}. Set `cpu_port` to its PCIe port: 192 on a Tofino with \
         two pipes and 320 with four; 0 on a Tofino 2, or 128 with three pipes"
    )]
    NoChipEcho(u16),
    #[error("the switch has stopped answering")]
    Silent,
    #[error("somebody has replaced its program")]
    Replaced,
    #[error("it is not Stratum, which answers `Capabilities`; check its `kind`")]
    NotStratum,
    #[error("it does not run this program yet, and {0}")]
    CannotPush(String),
    #[error("it is {} embedded switch; check its `kind`", if *expected_embedded { "not an" } else { "an" })]
    WrongKind { expected_embedded: bool },
}

/// The first few, and how many more there are.
fn summary(items: &[impl ToString]) -> String {
    const SHOWN: usize = 3;
    let more = items.len().checked_sub(SHOWN + 1).map(|more| format!("and {} more", more + 1));
    items.iter().take(SHOWN).map(ToString::to_string).chain(more).collect::<Vec<_>>().join("; ")
}

/// Computes away from the runtime's threads, which send hellos.
async fn apart<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is being shut down.
        Err(Err(_)) => std::future::pending().await,
    }
}
