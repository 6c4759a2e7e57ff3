//! P4Runtime messages, P4Info look-up, and a client.

pub mod bytestring;
mod client;
mod device;
mod election;
mod entry;
mod error;
mod schema;
mod tls;

pub use client::{Client, Writer};
pub use device::Device;
pub use election::Role;
pub use entry::{ActionCall, Key, Match, Value};
pub use error::{Error, FailedUpdate};
pub use schema::Schema;
pub use tls::Tls;

/// The embedded switch's version of P4Runtime. Its build suffix tells it from other servers.
pub const EMBEDDED_API_VERSION: &str = "1.3.0+segscope";

/// The generated messages and services.
#[allow(clippy::all, unreachable_pub)]
pub mod proto {
    pub mod google {
        pub mod rpc {
            tonic::include_proto!("google.rpc");
        }
    }

    pub mod p4 {
        pub mod bm {
            tonic::include_proto!("p4.bm");
        }
        pub mod config {
            pub mod v1 {
                tonic::include_proto!("p4.config.v1");
            }
        }
        pub mod v1 {
            tonic::include_proto!("p4.v1");
        }
    }

    pub use p4::config::v1 as p4info;
    pub use p4::v1;
}
