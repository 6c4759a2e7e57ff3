//! Monitors and taps.

use std::net::Ipv6Addr;

use schemars::JsonSchema;
use segscope_model::link_state::{Router, RouterId};
use segscope_model::network::{Policy, Tap};
use segscope_model::{Domain, SegmentList};
use serde::Serialize;

/// A monitor, and how its copies are made.
#[derive(Serialize, JsonSchema)]
pub(crate) struct MonitorRow<'a> {
    monitor: &'a str,
    node: &'a str,
    port: Option<u16>,
    /// The one of the controller's host that it is cabled to.
    interface: Option<&'a str>,
    sid: Option<Ipv6Addr>,
    sid_index: Option<u32>,
    ioam: bool,
    snap: Option<u16>,
    strip: bool,
    tapper_label: bool,
    /// Copies a second, at most.
    rate: u32,
    tappers: Vec<Tapper<'a>>,
}

/// How a monitor can tell that this node made a copy.
#[derive(Serialize, JsonSchema)]
struct Tapper<'a> {
    node: &'a str,
    address: Option<Ipv6Addr>,
    locators: Vec<String>,
    label: Option<u32>,
}

pub(super) fn monitors<'a>(domain: &'a Domain, id: RouterId) -> impl Iterator<Item = MonitorRow<'a>> {
    let link_state = domain.link_state();
    let tapper = move |(other, router): (RouterId, &'a Router)| Tapper {
        node: &router.name,
        address: domain.source_address(other),
        locators: router.all_locators().map(|locator| locator.prefix.to_string()).collect(),
        label: link_state.node_sid(other).and_then(|(_, sid)| link_state[id].label(sid.index)),
    };
    domain.monitors().iter().filter(move |monitor| monitor.router == id).map(move |monitor| {
        let (given, copies) = (domain.network().monitors.get(&monitor.name), domain.copy_options(monitor));
        MonitorRow {
            monitor: &monitor.name,
            node: &link_state[id].name,
            port: given.map(|given| given.at.port.0),
            interface: given.and_then(|given| given.interface.as_deref()),
            sid: monitor.global.map(|sid| sid.address),
            sid_index: monitor.index,
            ioam: copies.ioam,
            snap: copies.snap,
            strip: copies.strip,
            tapper_label: copies.tapper_label,
            rate: copies.rate.per_second,
            tappers: link_state.iter().map(tapper).collect(),
        }
    })
}

/// A tap of the network file, or one that was added by command.
#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct TapRow {
    pub(crate) policy: Option<String>,
    pub(crate) at: String,
    pub(crate) to: String,
    pub(crate) headend: String,
    /// This and `labels` are empty where the packets go without the tap.
    pub(crate) segments: Vec<Ipv6Addr>,
    pub(crate) labels: Vec<u32>,
    pub(crate) sample: Option<String>,
    #[serde(flatten)]
    pub(crate) added: Option<Added>,
    #[serde(flatten)]
    pub(crate) counts: Option<TapCounts>,
}

/// Of a tap that was added by command.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Added {
    pub(crate) id: u32,
    pub(crate) r#match: Option<String>,
    pub(crate) steer: bool,
    pub(crate) by: String,
    pub(crate) added: String,
    pub(crate) expires: Option<String>,
    /// Why some or all of its packets are not copied.
    pub(crate) fault: Option<String>,
}

/// In packets. What this controller cannot read is null.
#[derive(Serialize, JsonSchema)]
pub(crate) struct TapCounts {
    pub(crate) matched: Option<u64>,
    pub(crate) copied: Option<u64>,
    /// Not copied, for the monitor's rate.
    pub(crate) capped: Option<u64>,
    pub(crate) delivered: Option<u64>,
    pub(crate) lost: Option<u64>,
}

impl TapRow {
    pub(crate) fn by(list: Option<&SegmentList>) -> Self {
        let (segments, labels) = list.map(|list| (list.segments.clone(), list.labels.clone())).unwrap_or_default();
        Self { segments, labels, ..Self::default() }
    }

    pub(crate) fn id(&self) -> Option<u32> {
        self.added.as_ref().map(|added| added.id)
    }

    pub(crate) fn with_fault(mut self, fault: Option<String>) -> Self {
        self.added = self.added.map(|added| Added { fault, ..added });
        self
    }
}

/// Those of the file.
pub(crate) fn taps(domain: &Domain, is_wanted: impl Fn(&Policy, &Tap) -> bool) -> Vec<TapRow> {
    let mut rows = Vec::new();
    for policy in &domain.network().policies {
        for tap in policy.taps.iter().filter(|tap| is_wanted(policy, tap)) {
            let parts = domain.tapped_parts(&policy.at).iter().filter(|part| part.is_of(policy));
            let sampled = parts.filter(|_| tap.sample.is_some()).map(|part| &part.list);
            let list = domain.segment_list(policy).into_iter().chain(sampled).find(|list| list.makes(&tap.at, &tap.to));
            rows.push(TapRow {
                policy: Some(policy.name.clone()),
                at: tap.at.clone(),
                to: tap.to.clone(),
                headend: policy.at.clone(),
                sample: tap.sample.map(|sample| sample.to_string()),
                ..TapRow::by(list)
            });
        }
    }
    rows
}
