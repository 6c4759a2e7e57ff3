//! FRR's configuration for OSPFv2.

use segscope_model::network::{Circuit, Network, Ospf, Peer};
use segscope_wire::ospf::Scheme;

use super::segment_routing;
use crate::Error;
use crate::stations::interface_name;

pub(super) fn configuration(
    network: &Network,
    ospf: &Ospf,
    name: &str,
    password: Option<&str>,
) -> Result<String, Error> {
    let (node, area) = (&network.nodes[name], ospf.area);
    let authentication = match ospf.authentication.as_ref().zip(password) {
        None => None,
        Some(((Scheme::Password, _), word)) => {
            Some(format!("ip ospf authentication\nip ospf authentication-key {word}"))
        }
        Some(((Scheme::Md5 { key_id: id @ 1.. }, _), word)) => {
            Some(format!("ip ospf authentication message-digest\nip ospf message-digest-key {id} md5 {word}"))
        }
        Some(_) => return Err(Error::BeyondFrr("an `algorithm` other than password or md5, or a `key_id` of 0")),
    };
    let mut lines = vec![format!("hostname {name}\nrouter ospf")];
    lines.extend(node.router_id.map(|id| format!("ospf router-id {id}")));
    lines.push(format!(
        "capability opaque\nrouter-info area\ntimers throttle lsa all 1100\n{}exit",
        segment_routing(network, node)
    ));
    lines.push(format!("interface lo\nip ospf area {area}\nexit"));
    for (port, used) in node.ports.iter().filter(|(_, used)| !matches!(used.peer, Peer::Monitor(_))) {
        lines.push(format!("interface {}", interface_name(*port)));
        if let Peer::Node { metric, .. } = used.peer {
            let [hello, dead] = [ospf.hello_interval, ospf.dead_interval].map(|time| time.as_secs());
            lines.push(format!("ip ospf cost {metric}\nip ospf hello-interval {hello}\nip ospf dead-interval {dead}"));
            lines.push(match used.circuit {
                Circuit::PointToPoint => "ip ospf network point-to-point".into(),
                Circuit::Lan => format!("ip ospf priority {}", node.ospf_priority),
            });
            lines.extend(authentication.clone());
        } else {
            lines.push("ip ospf passive".into());
        }
        lines.push(format!("ip ospf area {area}\nexit"));
    }
    Ok(lines.join("\n") + "\n")
}
