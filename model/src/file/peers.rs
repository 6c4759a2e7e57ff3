//! The `bgp:` and `pcep:` sections.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::Builder;
use super::isis::{seconds, secret};
use super::ospf::router_id;
use super::reader::{Claims, Reader, Record};
use super::values::{self, Parsed, boolean, number, one_of};
use crate::network::{Bgp, BgpPeer, Directions, NodeKind, Pcep, PcepPeer, Secret};

const BGP_PORT: u16 = 179;
const PCEP_PORT: u16 = 4189;

fn endpoint(usual_port: u16) -> impl Fn(&str) -> Parsed<SocketAddr> {
    move |text| {
        let address = text
            .parse::<SocketAddr>()
            .ok()
            .or_else(|| Some((text.trim_matches(['[', ']']).parse::<IpAddr>().ok()?, usual_port).into()));
        let why =
            format!("it is an IP address with or without a port, such as 192.0.2.1 or [2001:db8::1]:{usual_port}");
        address.filter(|address| address.port() != 0).ok_or(why)
    }
}

fn asn(text: &str) -> Parsed<u32> {
    number(1..=0xffff_fffe)(text)
}

fn directions(text: &str) -> Parsed<Directions> {
    let words = [("receive", (true, false)), ("send", (false, true)), ("both", (true, true)), ("off", (false, false))];
    let off = |why| if boolean(text) == Ok(false) { Ok((false, false)) } else { Err(why) };
    one_of(&words)(text).or_else(off).map(|(receive, send)| Directions { receive, send })
}

fn key(r: &mut Reader, peer: &Record) -> Option<Secret> {
    if peer.get("key_file").and(peer.get("key_env")).is_some() {
        r.report.error(peer.line("key_env"), "a peer takes either `key_file` or `key_env`");
    }
    secret(r, peer)
}

pub(super) fn bgp(r: &mut Reader, file: &Record) -> Option<Bgp> {
    file.get("bgp")?;
    let record = r.section(file, "bgp");
    let (own, id) = (r.required(&record, "as", asn), r.required(&record, "router_id", router_id));
    let listen = r.optional(&record, "listen", endpoint(BGP_PORT));
    let hold_time = r.optional(&record, "hold_time", seconds(3..=65535)).unwrap_or(Duration::from_secs(90));
    let (listed, mut addresses) = (r.require(&record, "peers"), Claims::default());
    let peers = r.named(listed, "peer").into_iter().filter_map(|field| {
        let (name, peer) = (field.key, r.record(field));
        let is_passive = r.optional(&peer, "passive", boolean).unwrap_or(false);
        if is_passive && record.get("listen").is_none() {
            r.report.error(peer.line("passive"), format!("{name} is passive, so `bgp` needs `listen`"));
        }
        let names_a_family = ["link_state", "prefix_sids", "services"].iter().any(|key| peer.get(key).is_some());
        let link_state =
            r.optional(&peer, "link_state", directions).unwrap_or(Directions { receive: !names_a_family, send: false });
        let takes_srv6 = r.optional(&peer, "srv6", boolean).unwrap_or(true);
        let prefix_sids = r.optional(&peer, "prefix_sids", directions).unwrap_or_default();
        let takes_services =
            r.optional(&peer, "services", one_of(&[("receive", true), ("off", false)])).unwrap_or(false);
        if [link_state, prefix_sids] == [Directions::default(); 2] && !takes_services && r.report.errors.is_empty() {
            r.report.error(field.line, format!("nothing is sent to {name}, and nothing received from it"));
        }
        let (source, key) = (r.optional(&peer, "source", values::address), key(r, &peer));
        let max_routes = r.optional(&peer, "max_routes", number(1..=10_000_000)).unwrap_or(500_000);
        let (asn, address) = (r.optional(&peer, "as", asn).or(own), r.required(&peer, "address", endpoint(BGP_PORT))?);
        addresses.claim(r.report, address.ip(), address.ip(), peer.line("address"), format!("{name}'s address"));
        if source.is_some_and(|source| source.is_ipv4() != address.is_ipv4()) {
            r.report.error(peer.line("source"), "`source` and `address` are of different IP versions");
        }
        let peer = BgpPeer {
            address,
            source,
            asn: asn?,
            is_passive,
            key,
            link_state,
            takes_srv6,
            prefix_sids,
            takes_services,
            max_routes,
        };
        Some((name.to_owned(), peer))
    });
    let peers = peers.collect();
    Some(Bgp { asn: own?, router_id: id?, listen, hold_time, peers })
}

impl Builder {
    pub(super) fn pcep(&mut self, r: &mut Reader, file: &Record) -> Option<Pcep> {
        file.get("pcep")?;
        let record = r.section(file, "pcep");
        let (listen, listed) = (r.required(&record, "listen", endpoint(PCEP_PORT)), r.require(&record, "peers"));
        let mut addresses = Claims::default();
        // A router that only the IGP names may go by its router ID, so any name is taken.
        let peers = r.map(listed, "router").into_iter().filter_map(|field| {
            let (name, peer) = (field.key, r.record(field));
            if self.network.nodes.get(name).is_some_and(|node| node.kind == NodeKind::Switch) {
                r.report.error(
                    field.line,
                    format!("{name} runs our program, so it speaks no PCEP; give it `kind: external`"),
                );
            } else if name.contains(char::is_control) {
                r.report.error(field.line, format!("`{}` cannot name a router", name.escape_debug()));
            }
            let (key, address) = (key(r, &peer), r.required(&peer, "address", values::address)?);
            addresses.claim(r.report, address, address, peer.line("address"), format!("{name}'s address"));
            Some((name.to_owned(), PcepPeer { address, key }))
        });
        let peers = peers.collect();
        Some(Pcep { listen: listen?, peers })
    }

    /// PCEP tells a headend one path, and nothing of the traffic.
    pub(super) fn check_pcep_policies(&self, r: &mut Reader) {
        for policy in &self.network.policies {
            let (name, line) = (&policy.name, policy.line);
            let is_told = self.network.pcep.as_ref().is_some_and(|pcep| pcep.peers.contains_key(&policy.at));
            if !is_told && policy.color.is_some() {
                r.report.error(
                    line,
                    format!("{name} has a `color`, so its headend {} must be a peer of `pcep`", policy.at),
                );
            } else if is_told
                && (policy.list > 0 || policy.o_flag.is_some() || policy.taps.iter().any(|tap| tap.sample.is_some()))
            {
                r.report.error(
                    line,
                    format!("{name} goes to {} by PCEP, so it has one list, no `o_flag` and no `sample`", policy.at),
                );
            }
        }
    }
}
