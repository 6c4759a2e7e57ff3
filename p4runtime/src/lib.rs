//! P4Runtime messages, P4Info look-up, and a client.
//!
//! This gives a switch a program, writes an entry by its names, and reads it back. The hidden lines start segscope's
//! embedded switch. With BMv2, `p4info` and `device_config` are what p4c wrote.
//!
//! ```
//! use segscope_p4runtime::proto::v1::{self, entity::Entity, table_action, update};
//! use segscope_p4runtime::{ActionCall, Client, Key, Match, Schema};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let program = r#"
//! #     #include <v1model.p4>
//! #     struct none { }
//! #     parser P(packet_in p, out none h, inout none m, inout standard_metadata_t s) { state start { transition accept; } }
//! #     control I(inout none h, inout none m, inout standard_metadata_t s) {
//! #         @name(".send") action send(bit<9> port) { s.egress_spec = port; }
//! #         @name(".patch") table patch { key = { s.ingress_port: exact @name("port"); } actions = { send; } }
//! #         apply { patch.apply(); }
//! #     }
//! #     control E(inout none h, inout none m, inout standard_metadata_t s) { apply { } }
//! #     control C(inout none h, inout none m) { apply { } }
//! #     control D(packet_out p, in none h) { apply { } }
//! #     V1Switch(P(), C(), I(), E(), C(), D()) main;
//! # "#;
//! # let (p4info, device_config) = (segscope_softswitch::p4info(program)?, program.into());
//! # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
//! # let address = listener.local_addr()?.to_string();
//! # tokio::spawn(segscope_softswitch::Switch::new(0, 255, |_, _| {}).serve(listener));
//! let (client, schema) = (Client::connect(&address, 0).await?, Schema::new(p4info.clone()));
//! client.set_pipeline(p4info, device_config, 1).await?;
//!
//! let key = Key::new("patch", [("port", Match::Exact(1u16.into()))]);
//! let action = schema.encode_action(&ActionCall::new("send", [("port", 2u16.into())]))?;
//! let action = Some(v1::TableAction { r#type: Some(table_action::Type::Action(action)) });
//! let entity = Some(Entity::TableEntry(v1::TableEntry { action, ..schema.encode_key(&key)? }));
//! client.write(vec![v1::Update { r#type: update::Type::Insert.into(), entity: Some(v1::Entity { entity }) }]).await?;
//!
//! let all = v1::TableEntry { table_id: schema.table_id("patch")?, ..Default::default() };
//! let found = client.device().read(vec![Entity::TableEntry(all)]).await?;
//! assert!(matches!(&found[..], [Entity::TableEntry(entry)] if schema.decode_key(entry)? == key));
//! # Ok(()) }
//! ```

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
