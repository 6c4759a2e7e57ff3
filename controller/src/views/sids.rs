//! A node's SIDs: what each does, where it came from, and why one is not installed.

use std::collections::BTreeSet;

use segscope_model::link_state::{Advertised, Router, RouterId, Source};
use segscope_model::network::{Assigned, Purpose, ServiceKind};
use segscope_model::sid::Behavior;
use segscope_model::{Domain, KnownMonitor, LabelAction, LocalAction, LocalSid, Recipient, Route};
use segscope_wire::sr::Algorithm;

use super::neighbor;
use super::routing::NumberOrWord;

/// A SID that a node acts on or advertises.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub(crate) struct SidRow<'a> {
    node: &'a str,
    /// An address, a label, or `index N`.
    sid: NumberOrWord,
    prefix_length: Option<u8>,
    behavior: String,
    to: Option<String>,
    algorithm: u8,
    source: String,
    installed: bool,
    /// Why it does not do what it is advertised for.
    why: Option<String>,
}

struct Row {
    sid: Advertised,
    prefix_length: Option<u8>,
    behavior: String,
    to: Option<String>,
    algorithm: Algorithm,
    source: Source,
    /// Why it does not do what it is advertised for.
    why: Option<String>,
    is_installed: bool,
}

impl Row {
    fn new(sid: Advertised, behavior: impl ToString, to: Option<String>, source: &Source) -> Self {
        let (behavior, algorithm, source) = (behavior.to_string(), Algorithm::SPF, source.clone());
        Self { sid, prefix_length: None, behavior, to, algorithm, source, why: None, is_installed: true }
    }

    fn refused(self, why: impl Into<String>) -> Self {
        Self { why: Some(why.into()), is_installed: false, ..self }
    }
}

pub(super) fn rows(domain: &Domain, id: RouterId) -> Vec<SidRow<'_>> {
    let (router, sids) = (&domain.link_state()[id], domain.all_local_sids(id));
    let mut labels = own_labels(domain, id);
    labels.sort_by(|one, other| (one.sid, &one.behavior, &one.to).cmp(&(other.sid, &other.behavior, &other.to)));
    labels.dedup_by(|one, other| (one.sid, &one.behavior, &one.to) == (other.sid, &other.behavior, &other.to));
    let srv6 = sids.iter().filter(|sid| !sid.is_short).map(|sid| of_local_sid(domain, id, sid));
    let all = srv6.chain(not_acted_on(domain, router)).chain(labels).chain(not_switched(domain, id));
    let row = |Row { sid, prefix_length, behavior, to, algorithm, source, why, is_installed: installed }| {
        let sid = match sid {
            Advertised::Address(address) => NumberOrWord::Word(address.to_string()),
            Advertised::Label(label) => NumberOrWord::Number(label.into()),
            Advertised::Index(index) => NumberOrWord::Word(format!("index {index}")),
        };
        let (algorithm, source) = (algorithm.0, source.to_string());
        SidRow { node: &router.name, sid, prefix_length, behavior, to, algorithm, source, installed, why }
    };
    all.map(row).collect()
}

/// Its behaviour as an SRv6 SID, its kind as a label, and what it is for.
fn purpose(domain: &Domain, assigned: &Assigned) -> (&'static str, &'static str, String) {
    match &assigned.purpose {
        Purpose::Service(name) => match domain.network().services[name].kind {
            ServiceKind::Ipv4 => ("End.DT4", "VPN label", format!("VRF {name}")),
            ServiceKind::Ipv6 => ("End.DT6", "VPN label", format!("VRF {name}")),
            ServiceKind::Ethernet => ("End.DX2", "L2VPN label", format!("circuit {name}")),
            _ => ("End.DT46", "VPN label", format!("VRF {name}")),
        },
        Purpose::Binding(name) => ("End.B6.Encaps", "Binding SID", format!("policy {name}")),
        Purpose::PathEnd(name, list) => ("End.PSID", "Path Segment ID", format!("policy {name}, list {}", list + 1)),
        _ => ("", "", String::new()),
    }
}

fn with_flavor(behavior: impl std::fmt::Display, next_csid: bool) -> String {
    format!("{behavior}{}", if next_csid { " NEXT-CSID" } else { "" })
}

/// Why a tap SID is passed without a copy.
fn why_skipped(monitor: Option<&KnownMonitor>, conflict: Option<&String>) -> String {
    let reason = if monitor.is_some() { "this node does not set the T flag" } else { "its monitor is withdrawn" };
    conflict.cloned().unwrap_or_else(|| reason.into())
}

fn of_local_sid(domain: &Domain, id: RouterId, sid: &LocalSid) -> Row {
    let (link_state, address) = (domain.link_state(), Advertised::Address(sid.prefix.addr()));
    let mut row = Row::new(address, "", None, link_state[id].source_of(address));
    (row.prefix_length, row.algorithm) = (Some(sid.prefix.prefix_len()), sid.algorithm);
    let mut as_of = |monitor: &KnownMonitor| {
        let advertised = if monitor.router == id { monitor.local } else { monitor.global };
        row.source = advertised
            .map(|it| link_state[monitor.router].source_of(Advertised::Address(it.address)).clone())
            .unwrap_or_default();
    };
    let (behavior, to) = match sid.action {
        LocalAction::Assigned(assigned) => {
            let (behavior, _, to) = purpose(domain, assigned);
            let behavior = with_flavor(behavior, sid.csids > 0 && !matches!(assigned.purpose, Purpose::Service(_)));
            return Row { behavior, to: Some(to), source: Source::default(), ..row };
        }
        LocalAction::EndX(flavors, adjacency) => {
            (Behavior::EndX(flavors), Some(neighbor(domain, adjacency).to_owned()))
        }
        LocalAction::Tef(recipient) => {
            let collector =
                domain.network().collector_of(&link_state[id].name).filter(|_| recipient == Recipient::Collector);
            (Behavior::Tef, Some(collector.map_or("its controller", |(name, _)| name).to_owned()))
        }
        LocalAction::Tap(monitor) => {
            as_of(monitor);
            (
                if monitor.router == id { Behavior::TapX } else { Behavior::Tap },
                Some(format!("copy to {}", monitor.name)),
            )
        }
        LocalAction::Deliver(monitor) => (Behavior::Tap, Some(format!("deliver to {}", monitor.name))),
        action if let Some(behavior) = action.behavior() => (behavior, None),
        _ => {
            let tid = (sid.prefix.addr().to_bits() >> (128 - sid.prefix.prefix_len().max(16))) as u16;
            let has_it = |it: &&KnownMonitor| {
                [it.global, it.local].iter().flatten().any(|sid| sid.function().is_some_and(|it| it.0 == tid))
            };
            let monitor = domain.monitors().iter().find(has_it).inspect(|monitor| as_of(monitor));
            row.why = Some(why_skipped(monitor, monitor.and_then(|monitor| monitor.conflict.as_ref())));
            (Behavior::Tap, Some("no copy".to_owned()))
        }
    };
    let shifts = sid.csids > 0 && !matches!(behavior, Behavior::Dt4 | Behavior::Dt6 | Behavior::Dt46);
    Row { behavior: with_flavor(behavior, shifts), to, ..row }
}

/// Those that the router advertises, and that no switch of ours would act on in its place.
fn not_acted_on(domain: &Domain, router: &Router) -> Vec<Row> {
    let row = |sid, behavior: String, to| Row::new(sid, behavior, to, router.source_of(sid));
    let mut rows = Vec::new();
    for (algorithm, sid) in router.sids_by_algorithm() {
        let (behavior, why) = match (sid.behavior, domain.of_algorithm(Some(algorithm))) {
            (Behavior::Other(_), _) => {
                (format!("{}, not supported", sid.behavior), "segscope does not know its behaviour".into())
            }
            (_, Err(why)) => (sid.behavior.to_string(), why),
            _ => continue,
        };
        rows.push(Row { algorithm, ..row(Advertised::Address(sid.address), behavior, None).refused(why) });
    }
    for service in &router.services {
        let prefixes: Vec<_> = service.prefixes.iter().map(ToString::to_string).collect();
        let to = format!(
            "{}{}",
            service.route_distinguisher.as_ref().map(|it| format!("RD {it}: ")).unwrap_or_default(),
            prefixes.join(", ")
        );
        let behavior = with_flavor(service.sid.behavior, service.sid.next_csid);
        rows.push(
            row(Advertised::Address(service.sid.address), behavior, Some(to))
                .refused("a BGP service's SID is only shown"),
        );
    }
    rows.extend(router.unused.iter().map(|unused| row(unused.sid, unused.kind.clone(), None).refused(&unused.why)));
    rows
}

fn beyond_srgb(router: &Router) -> String {
    if router.srgb.is_empty() {
        format!("{} has no SRGB", router.name)
    } else {
        format!("its index is beyond the SRGB of {}", router.name)
    }
}

fn own_labels(domain: &Domain, id: RouterId) -> Vec<Row> {
    let (link_state, acted_on) = (domain.link_state(), domain.local_labels(id));
    let router = &link_state[id];
    let by_index = |index, kind, to| {
        let row = Row::new(Advertised::Index(index), kind, to, router.source_of(Advertised::Index(index)));
        match router.label(index) {
            Some(label) => Row { sid: Advertised::Label(label), ..row },
            None => row.refused(beyond_srgb(router)),
        }
    };
    let leaked: BTreeSet<_> = router.prefixes.iter().filter(|reach| reach.down).map(|reach| reach.prefix).collect();
    let mut rows = Vec::new();
    for (algorithm, prefix, sid) in router.prefix_sids().filter(|(_, prefix, _)| !leaked.contains(prefix)) {
        let row = Row { algorithm, ..by_index(sid.index, "Prefix-SID", Some(prefix.to_string())) };
        rows.push(match domain.of_algorithm(Some(algorithm)) {
            _ if router.adjacencies.is_empty() && router.source.peer.is_some() => {
                row.refused("no link leads to its router")
            }
            Err(why) => row.refused(why),
            Ok(_) => row,
        });
    }
    let own_taps = router
        .microtap_indexes
        .iter()
        .filter(|index| router.label(**index).is_none_or(|label| !acted_on.contains_key(&label)));
    rows.extend(own_taps.map(|index| by_index(*index, "MicroTap-SID", None)));
    for (label, action) in acted_on {
        let is_it = |monitor: &&KnownMonitor| monitor.index.and_then(|index| router.label(index)) == Some(label);
        let monitor = domain.monitors().iter().find(is_it);
        let source = monitor.and_then(|it| Some(link_state[it.router].source_of(Advertised::Index(it.index?)).clone()));
        let row = |kind, to| Row::new(Advertised::Label(label), kind, Some(to), &source.unwrap_or_default());
        rows.push(match action {
            LabelAction::Tap(monitor) => row("MicroTap-SID", format!("copy to {}", monitor.name)),
            LabelAction::Deliver(monitor) => row("MicroTap-SID", format!("deliver to {}", monitor.name)),
            LabelAction::SkipTap => {
                let why = why_skipped(monitor, monitor.and_then(|monitor| monitor.index_conflict.as_ref()));
                Row { why: Some(why), ..row("MicroTap-SID", "no copy".into()) }
            }
            LabelAction::Assigned(assigned) => {
                let (_, kind, to) = purpose(domain, assigned);
                row(kind, to)
            }
            _ => continue,
        });
    }
    for adjacency in &router.adjacencies {
        let (labels, to) = (adjacency.labels.iter().copied().map(Advertised::Label), neighbor(domain, adjacency));
        rows.extend(labels.map(|label| Row::new(label, "Adj-SID", Some(to.to_owned()), router.source_of(label))));
    }
    rows
}

/// Other routers' Prefix-SIDs that this one has a route for, and no label.
fn not_switched(domain: &Domain, id: RouterId) -> Vec<Row> {
    let (link_state, router) = (domain.link_state(), &domain.link_state()[id]);
    if router.srgb.is_empty() {
        return Vec::new();
    }
    let (routes, own) = (link_state.routes(id), domain.local_labels(id));
    let labels = domain.all_labels(id, &routes);
    let views = router.algorithms.keys().filter_map(|algorithm| domain.of_algorithm(Some(*algorithm)).ok());
    let row = |route: &Route| {
        let (index, (owner, _)) = (route.sid.filter(|_| !route.next_hops.is_empty())?.index, route.owners.first()?);
        let why = match router.label(index).map(|label| (label, labels.binary_search_by_key(&label, |it| it.label))) {
            None => beyond_srgb(router),
            Some((label, _)) if own.contains_key(&label) => {
                format!("{} has another use for the label {label}", router.name)
            }
            Some((_, Ok(at))) if (labels[at].prefix, labels[at].algorithm) == (route.prefix, route.algorithm) => {
                return None;
            }
            Some((_, Ok(at))) => format!("{} has the same index, and wins", labels[at].prefix),
            Some(_) => "no next hop has a label for it".into(),
        };
        let sid = Advertised::Index(index);
        let row = Row::new(sid, "Prefix-SID", Some(route.prefix.to_string()), link_state[*owner].source_of(sid));
        Some(Row { algorithm: route.algorithm, ..row.refused(why) })
    };
    let flex: Vec<_> = views.flat_map(|view| view.link_state().routes(id)).collect();
    routes.iter().chain(&flex).filter_map(row).collect()
}
