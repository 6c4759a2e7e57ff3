//! Each frame of ExaBGP's test data, as we decode it, against ExaBGP's own JSON.

use std::net::Ipv4Addr;

use segscope_routing::capture;
use segscope_wire::bgp::ls::{Attribute, Descriptor, EndXSid, Nlri, NlriType, Node};
use segscope_wire::bgp::{self, Attributes, Context, Message};
use segscope_wire::sr::Sid;
use serde_json::{Value, json};

use crate::outside;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

fn flags(names: &str, bits: u8) -> Value {
    let named = names.chars().zip(0..).map(|(name, place)| (name.to_string(), json!(bits >> (7 - place) & 1)));
    named.chain([("RSV".into(), json!(bits & (0xff >> names.len())))]).collect()
}

fn node(node: &Node) -> Value {
    let address = |bytes: &[u8]| Ipv4Addr::from(<[u8; 4]>::try_from(bytes).unwrap());
    let id = match &node.router_id[..] {
        id if id.len() == 4 => json!({ "router-id": address(id) }),
        id if id.len() == 8 => json!({ "router-id": address(&id[..4]), "designated-router-id": address(&id[4..]) }),
        id @ [_, _, _, _, _, _, pseudonode] => json!({ "router-id": hex(id), "psn": pseudonode.to_string() }),
        id => json!({ "router-id": hex(id) }),
    };
    let all = [
        node.asn.map(|asn| json!({ "autonomous-system": asn })),
        node.ls_identifier.map(|id| json!({ "bgp-ls-identifier": id.to_string() })),
        node.area.map(|area| json!({ "ospf-area-id": area })),
        Some(id),
    ];
    all.into_iter().flatten().collect()
}

fn push(object: &mut Value, key: &str, item: Value) {
    object.as_object_mut().unwrap().entry(key).or_insert(json!([])).as_array_mut().unwrap().push(item);
}

fn nlri(nlri: &Nlri, attributes: &Attributes) -> Value {
    let kind = ["bgpls-node", "bgpls-link", "bgpls-prefix-v4"][usize::from(nlri.kind.0 - 1)];
    let mut json =
        json!({ "ls-nlri-type": kind, "l3-routing-topology": nlri.identifier, "protocol-id": nlri.protocol.0 });
    if nlri.kind == NlriType::LINK {
        (json["local-node-descriptors"], json["remote-node-descriptors"]) =
            (node(&nlri.local), node(nlri.remote.as_ref().unwrap()));
        ["interface-addresses", "neighbor-addresses", "multi-topology-ids", "link-identifiers"]
            .iter()
            .for_each(|key| json[key] = json!([]));
    } else {
        (json["node-descriptors"], json["nexthop"]) = (node(&nlri.local), json!(attributes.next_hop));
    }
    for descriptor in &nlri.descriptors {
        match descriptor {
            Descriptor::LinkIds(local, remote) => {
                push(&mut json, "link-identifiers", json!({ "link-local-id": local, "link-remote-id": remote }))
            }
            Descriptor::InterfaceAddress(address) => push(&mut json, "interface-addresses", json!(address)),
            Descriptor::NeighborAddress(address) => push(&mut json, "neighbor-addresses", json!(address)),
            Descriptor::Topology(id) => push(&mut json, "multi-topology-ids", json!(id)),
            Descriptor::Prefix(prefix) => {
                (json["ip-reachability-tlv"], json["ip-reach-prefix"]) = (json!(prefix), json!(prefix))
            }
            other => panic!("{other:?}"),
        }
    }
    json
}

fn end_x(EndXSid { flags: bits, algorithm, weight, lan_neighbor, sid }: &EndXSid) -> Value {
    let parts = sid.structure.unwrap();
    let mut json = json!({
        "flags": flags("BSP", *bits), "behavior": sid.behavior, "algorithm": algorithm.0, "weight": weight, "sid": sid.address,
        "srv6-sid-structure": { "loc_block_len": parts.block, "loc_node_len": parts.node, "func_len": parts.function, "arg_len": parts.argument },
    });
    lan_neighbor.iter().for_each(|id| json["neighbor-id"] = hex(id).into());
    json
}

fn attributes(all: &[Attribute]) -> Value {
    let mut json = json!({});
    for attribute in all {
        let (kind, value) = attribute.encode(65000);
        let word = |bytes: &[u8]| u32::from_be_bytes(bytes.try_into().unwrap());
        let bandwidth = |bytes: &[u8]| json!(f32::from_bits(word(bytes)));
        match (attribute, kind) {
            (Attribute::LinkIds(local, remote), _) => {
                json["link-local-remote-identifiers"] = json!({ "local-id": local, "remote-id": remote })
            }
            (Attribute::NodeFlags(bits), _) => json["node-flags"] = flags("OTEBRV", *bits),
            (Attribute::NodeName(name), _) => json["node-name"] = json!(String::from_utf8_lossy(name)),
            (Attribute::RouterId(id), _) => push(&mut json, "local-router-ids", json!(id)),
            (Attribute::Srgb { flags: bits, ranges }, _) => {
                (json["sr-capability-flags"], json["sids"]) =
                    (flags("IV", *bits), ranges.iter().map(|it| json!([it.size, it.first])).collect());
            }
            (Attribute::Algorithms(all), _) => {
                json["sr-algorithms"] = all.iter().map(|algorithm| algorithm.0).collect()
            }
            (Attribute::AdministrativeGroup(bits), _) => json["admin-group-mask"] = json!(bits),
            (Attribute::TeMetric(metric), _) => json["te-metric"] = json!(metric),
            (Attribute::IgpMetric(metric, _), _) => json["igp-metric"] = json!(metric),
            (Attribute::AdjSid(it), _) if let Sid::Label(label) = it.sid => {
                push(
                    &mut json,
                    "sr-adjs",
                    json!({ "flags": flags("FBVLSP", it.flags), "sids": [label], "weight": it.weight, "undecoded-sids": [] }),
                );
            }
            (Attribute::EndXSid(it), _) => {
                push(&mut json, if kind == 1106 { "srv6-endx" } else { "srv6-lan-endx-isis" }, end_x(it))
            }
            (Attribute::Delay(it), _) => {
                json["minmax-unidirectional-link-delay"] =
                    json!({ "min-delay-us": it.min_us, "max-delay-us": it.max_us, "anomalous": false });
            }
            (Attribute::PrefixMetric(metric), _) => json["prefix-metric"] = json!(metric),
            (Attribute::PrefixFlags(bits), _) => json["sr-prefix-attribute-flags"] = flags("XRN", bits[0]),
            // We have no use for these, and keep their bytes.
            (_, 1027) => {
                push(&mut json, "area-ids", json!(u128::from_str_radix(&hex(&value), 16).unwrap().to_string()))
            }
            (_, 1030) => push(&mut json, "remote-router-ids", json!(Ipv4Addr::from(word(&value)))),
            (_, 1031) => push(
                &mut json,
                "remote-router-ids",
                json!(std::net::Ipv6Addr::from(<[u8; 16]>::try_from(value).unwrap())),
            ),
            (_, 1089) => json["maximum-link-bandwidth"] = bandwidth(&value),
            (_, 1090) => json["maximum-reservable-link-bandwidth"] = bandwidth(&value),
            (_, 1091) => json["unreserved-bandwidth"] = value.chunks(4).map(bandwidth).collect(),
            (_, 1114) => json["unidirectional-link-delay"] = json!({ "delay-us": word(&value), "anomalous": false }),
            (_, 1116) => json["unidirectional-delay-variation"] = json!(word(&value)),
            // ExaBGP keeps the bytes of these, which ours must encode to.
            _ => push(&mut json, &format!("generic-lsid-{kind}"), json!(format!("0x{}", hex(&value)))),
        }
    }
    json
}

#[test]
fn every_frame_equals_its_expected_json() {
    let Some(file) = outside("exabgp-bgp-ls-updates.pcap") else { return };
    let frames = capture::read(&file, &mut Vec::new()).unwrap();
    assert_eq!(frames.len(), 9);
    for (frame, number) in frames.iter().zip(1..) {
        let expected: Value =
            serde_json::from_slice(&outside(&format!("exabgp-bgp-ls-updates.expected/frame{number}.json")).unwrap())
                .unwrap();
        let (context, mut problems) =
            (Context { has_four_octet_as: None, is_internal: true, microtap_sid: (65000, 250) }, Vec::new());
        let Ok(Message::Update(update)) =
            Message::decode(&frame.ethernet_payload().unwrap().1[40..], &context, &mut problems)
        else {
            panic!()
        };
        let ([(bgp::Nlri::LinkState(route), _)], ours, theirs) =
            (&update.reached[..], &update.attributes, &expected["update"]["attribute"])
        else {
            panic!()
        };
        let announced = json!({ "bgp-ls bgp-ls": { ours.next_hop.unwrap().to_string(): [nlri(route, ours)] } });
        assert_eq!((&announced, problems), (&expected["update"]["announce"], vec![]), "frame {number}");
        let mut all = json!({
            "origin": (["igp", "egp", "incomplete"][usize::from(ours.origin)]), "med": ours.multi_exit_disc,
            "local-preference": ours.local_pref, "originator-id": ours.originator, "cluster-list": ours.cluster_list,
            "bgp-ls": attributes(&ours.link_state),
        });
        if !ours.as_path.is_empty() {
            all["as-path"] = json!({ "0": { "element": "as-sequence", "value": ours.as_path } });
        }
        all.as_object_mut().unwrap().retain(|_, value| !value.is_null() && *value != json!([]));
        assert_eq!(&all, theirs, "frame {number}");
    }
}
