//! A node of `kind: frr`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use segscope_codegen::find_on_path;
use segscope_model::network::{Circuit, Network, Node, Peer};
use segscope_wire::isis::{Algorithm, Levels};

use super::interface_name;
use super::namespace::Namespace;
use crate::Error;

/// Where packages put the daemons.
const USUAL_PLACES: [&str; 3] = ["/usr/lib/frr", "/usr/libexec/frr", "/usr/local/sbin"];
/// isisd floods the kernel's host name. All that the daemons write goes to memory that only they see.
const PREPARE: &str = r#"
printf %s "$0" >/proc/sys/kernel/hostname
mount -t tmpfs tmpfs /run
mkdir -m 777 /run/frr
for folder in /var/tmp /var/lib/frr /var/log/frr /etc/frr; do
    [ ! -d "$folder" ] || mount -t tmpfs tmpfs "$folder"
done
[ ! -d /etc/frr ] || touch /etc/frr/vtysh.conf
"#;

/// An installation of FRR.
pub(super) struct Frr {
    pub(super) daemons: PathBuf,
    vtysh: PathBuf,
    has_srv6: bool,
}

impl Frr {
    pub(super) fn find(given: Option<&Path>) -> Result<Self, Error> {
        let usual = || USUAL_PLACES.iter().map(Path::new).find(|dir| dir.join("isisd").exists());
        let daemons =
            std::path::absolute(given.or_else(usual).filter(|dir| dir.join("isisd").exists()).ok_or(Error::NoFrr)?)?;
        let vtysh = Some(daemons.join("vtysh")).filter(|path| path.exists()).or_else(|| find_on_path("vtysh"));
        let said = String::from_utf8_lossy(&Command::new(daemons.join("isisd")).arg("--version").output()?.stdout)
            .into_owned();
        let version: Vec<u32> =
            said.split([' ', '.', '\n', '-']).filter_map(|part| part.parse().ok()).take(2).collect();
        Ok(Self { vtysh: vtysh.ok_or(Error::NoFrr)?, has_srv6: version[..] >= [9, 1][..], daemons })
    }

    pub(super) fn start(
        &self,
        namespace: &Namespace,
        network: &Network,
        name: &str,
        secret: Option<&[u8]>,
    ) -> Result<(), Error> {
        let password = password(network, secret)?;
        let configuration = self.configuration(network, name, password)?;
        namespace.run(&["sh", "-ec", PREPARE, name], "")?;
        for daemon in
            ["mgmtd", "zebra", "isisd"].map(|name| self.daemons.join(name)).iter().filter(|path| path.exists())
        {
            namespace
                .run(&[&daemon.to_string_lossy(), "--daemon", "--vty_port", "0", "--log", "file:/run/frr/log"], "")?;
        }
        let load = ["sh", "-ec", r#"cat >/run/frr/lab.conf; "$0" -f /run/frr/lab.conf"#, &self.vtysh.to_string_lossy()];
        // Loaded with the rest, the keys would come too late for FRR's first LSP.
        password.map(keys).into_iter().chain([configuration]).try_for_each(|text| namespace.run(&load, &text))
    }

    fn configuration(&self, network: &Network, name: &str, password: Option<&str>) -> Result<String, Error> {
        let node = &network.nodes[name];
        if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || !name.is_ascii() {
            return Err(Error::BeyondFrr("a name that is not ASCII, or starts with `_`"));
        }
        let mut lines = vec![format!("hostname {name}")];
        let srv6 = node.locator.filter(|_| self.has_srv6);
        if node.locator.is_some() && !self.has_srv6 {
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
                lines.push(format!("isis metric {metric}\nisis hello-interval 1\nisis hello-multiplier {multiplier}\nno isis hello padding"));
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
        Ok(lines.join("\n") + "\n")
    }
}

/// It becomes a word of FRR's configuration, so it must be a plain one.
fn password<'a>(network: &Network, secret: Option<&'a [u8]>) -> Result<Option<&'a str>, Error> {
    let Some((authentication, secret)) = network.isis.authentication.as_ref().zip(secret) else { return Ok(None) };
    match str::from_utf8(secret) {
        _ if authentication.algorithm != Algorithm::HmacMd5 => {
            Err(Error::BeyondFrr("an `algorithm` other than hmac-md5"))
        }
        Ok(word) if word.len() < 255 && word.chars().all(|c| c.is_ascii_graphic() && !"?|".contains(c)) => {
            Ok(Some(word))
        }
        _ => Err(Error::BeyondFrr("a key that is not one word of ASCII, or that has `?` or `|`")),
    }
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
    let (first, last) = (node.srgb.first, node.srgb.first + node.srgb.size - 1);
    let has_labels = network.nodes.values().any(|node| node.sid_index.is_some());
    add(has_labels, format_args!("segment-routing on\nsegment-routing global-block {first} {last}"));
    for (address, index) in node.addresses.first().zip(node.sid_index).into_iter() {
        add(
            true,
            format_args!("segment-routing prefix {address}/{} index {index}", if address.is_ipv4() { 32 } else { 128 }),
        );
    }
    add(has_srv6, format_args!("segment-routing srv6\nlocator main\nexit"));
    text + "exit"
}
