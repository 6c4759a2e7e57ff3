//! FRR's configuration for IS-IS.

use std::fmt::Write;

use segscope_model::network::{Circuit, Network, Node, Peer};
use segscope_wire::isis::{Algorithm, Levels};

use super::segment_routing;
use crate::Error;
use crate::stations::interface_name;

/// They are loaded one after the other, or the keys would come too late for FRR's first LSP.
pub(super) fn configurations(
    network: &Network,
    name: &str,
    password: Option<&str>,
    has_srv6: bool,
) -> Result<Vec<String>, Error> {
    let (node, authentication) = (&network.nodes[name], network.isis.authentication.as_ref());
    let password = password.filter(|_| authentication.is_some());
    if password.is_some() && authentication.is_some_and(|it| it.algorithm != Algorithm::HmacMd5) {
        return Err(Error::BeyondFrr("an `algorithm` other than hmac-md5"));
    }
    let mut lines = vec![format!("hostname {name}")];
    let srv6 = node.locator.filter(|_| has_srv6);
    if node.locator.is_some() && !has_srv6 {
        tracing::warn!("{name} advertises no locator: SRv6 needs FRR 9.1 or later");
    }
    lines.extend(srv6.map(|locator| {
        let shape = if node.csid { " block-len 32 node-len 16 func-bits 16\nbehavior usid" } else { "" };
        format!("segment-routing\nsrv6\nlocators\nlocator main\nprefix {locator}{shape}\nexit\nexit\nexit\nexit")
    }));
    lines.push(router(network, node, srv6.is_some()));
    let interface = |name: &str| format!("interface {name}\nip router isis lab\nipv6 router isis lab");
    lines.push(format!("{}\nisis passive\nexit", interface("lo")));
    for (port, used) in node.ports.iter().filter(|(_, used)| !matches!(used.peer, Peer::Monitor(_))) {
        lines.push(interface(&interface_name(*port)));
        if let Peer::Node { metric, .. } = used.peer {
            let multiplier = network.isis.hold_time.as_secs().clamp(2, 100);
            lines.push(format!(
                "isis metric {metric}\nisis hello-interval 1\nisis hello-multiplier {multiplier}\nno isis hello padding"
            ));
            lines.push(match used.circuit {
                Circuit::PointToPoint => "isis network point-to-point".into(),
                Circuit::Lan => format!("isis priority {}", node.isis.priority),
            });
            lines.extend(password.map(|password| format!("isis password md5 {password}")));
        } else {
            lines.push("isis passive".into());
        }
        lines.push("exit".into());
    }
    Ok(password.map(keys).into_iter().chain([lines.join("\n") + "\n"]).collect())
}

fn keys(password: &str) -> String {
    let line = |scope| format!("{scope}-password md5 {password} authenticate snp validate\n");
    format!("router isis lab\n{}{}exit\n", line("area"), line("domain"))
}

fn router(network: &Network, node: &Node, has_srv6: bool) -> String {
    let is_type = match node.isis.levels {
        Levels::L1 => "level-1",
        Levels::L2 => "level-2-only",
        Levels::Both => "level-1-2",
    };
    let (area, system) = (&node.isis.area, node.isis.system_id);
    let mut text =
        format!("router isis lab\nis-type {is_type}\nlsp-gen-interval 1\nspf-interval 1\nmetric-style wide\n");
    let mut add = |is_wanted: bool, lines: std::fmt::Arguments| _ = is_wanted && writeln!(text, "{lines}").is_ok();
    add(true, format_args!("net {area}.{system}.00"));
    add(
        network.isis.multi_topology,
        format_args!("topology ipv6-unicast{}", if node.isis.overload { " overload" } else { "" }),
    );
    add(node.isis.overload, format_args!("set-overload-bit"));
    add(has_srv6, format_args!("segment-routing srv6\nlocator main\nexit"));
    text + &segment_routing(network, node) + "exit"
}
