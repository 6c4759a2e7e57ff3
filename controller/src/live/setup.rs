//! What a controller is given to run.

use std::sync::Arc;
use std::time::Duration;

use segscope_model::Domain;
use segscope_model::network::Port;
use segscope_p4runtime::Tls;
use segscope_routing::{isis, ospf};
use segscope_wire::isis::Key;

use super::IgpConfig;
use crate::{PeerKeys, Pipeline, StampKey};

/// A switch, and how to reach it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Managed {
    pub name: String,
    pub address: String,
    pub device_id: u64,
    pub cpu_port: Port,
    pub pipeline: Arc<Pipeline>,
    pub tls: Option<Tls>,
}

impl Managed {
    pub fn new(name: &str, address: &str, device_id: u64, cpu_port: Port, pipeline: Arc<Pipeline>) -> Self {
        Self { name: name.to_owned(), address: address.to_owned(), device_id, cpu_port, pipeline, tls: None }
    }

    pub(super) fn is_same_connection(&self, other: &Self) -> bool {
        let parts = |it: &Self| (it.address.clone(), it.device_id, it.cpu_port, it.pipeline.cookie(), it.tls.clone());
        parts(self) == parts(other)
    }
}

#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Options {
    /// It takes a switch only while no other controller has it.
    pub standby: bool,
    /// Between readings of each switch.
    pub audit: Duration,
    /// How long a switch's times stay good without a controller.
    pub clock_horizon: Duration,
    /// If not, a switch is logged as `programmed`, so that the word `ready` can stand for a whole network.
    pub says_ready: bool,
}

impl Default for Options {
    fn default() -> Self {
        // Half an hour, even if the controller dies just before it would have looked.
        Self {
            standby: false,
            audit: Duration::from_secs(10),
            clock_horizon: Duration::from_secs(31 * 60),
            says_ready: true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkStateSource {
    /// The domain has it, from the file or from a capture.
    Given,
    /// Each switch is an IS-IS router.
    Isis,
    /// See [`Controller::listen`].
    Listener,
    /// Each switch is an OSPFv2 router.
    Ospf,
    /// The file's BGP peers give it. See [`Controller::peer`].
    BgpLs,
}

/// All that a network file makes a controller do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Setup {
    pub domain: Arc<Domain>,
    pub source: LinkStateSource,
    pub switches: Vec<Managed>,
    /// For IS-IS.
    pub key: Option<Key>,
    /// The one that the file's `stamp` names.
    pub stamp_key: Option<StampKey>,
    pub ospf_key: Option<segscope_wire::ospf::Key>,
    pub peer_keys: PeerKeys,
}

impl Setup {
    pub fn new(domain: Domain, source: LinkStateSource, switches: Vec<Managed>) -> Self {
        let (key, stamp_key, ospf_key, peer_keys) = Default::default();
        Self { domain: domain.into(), source, switches, key, stamp_key, ospf_key, peer_keys }
    }

    /// `None` unless each switch is a router.
    pub(super) fn igp_config(&self, node: &str) -> Option<IgpConfig> {
        match self.source {
            LinkStateSource::Isis => {
                Some(IgpConfig::Isis(isis::Config::of_node(&self.domain, node, self.key.clone())?.into()))
            }
            LinkStateSource::Ospf => {
                Some(IgpConfig::Ospf(ospf::Config::of_node(&self.domain, node, self.ospf_key.clone())?.into()))
            }
            _ => None,
        }
    }
}
