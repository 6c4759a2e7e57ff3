//! A node of `kind: frr`.

mod isis;
mod ospf;

use std::path::{Path, PathBuf};
use std::process::Command;

use segscope_codegen::find_on_path;
use segscope_model::network::{Network, Node};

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
        if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || !name.is_ascii() {
            return Err(Error::BeyondFrr("a name that is not ASCII, or starts with `_`"));
        }
        let password = secret.map(password).transpose()?;
        let (igp, configurations) = match &network.ospf {
            Some(ospf) => ("ospfd", vec![ospf::configuration(network, ospf, name, password)?]),
            None => ("isisd", isis::configurations(network, name, password, self.has_srv6)?),
        };
        namespace.run(&["sh", "-ec", PREPARE, name], "")?;
        for daemon in ["mgmtd", "zebra", igp].map(|name| self.daemons.join(name)).iter().filter(|path| path.exists()) {
            namespace
                .run(&[&daemon.to_string_lossy(), "--daemon", "--vty_port", "0", "--log", "file:/run/frr/log"], "")?;
        }
        let load = ["sh", "-ec", r#"cat >/run/frr/lab.conf; "$0" -f /run/frr/lab.conf"#, &self.vtysh.to_string_lossy()];
        configurations.iter().try_for_each(|text| namespace.run(&load, text))
    }
}

/// It becomes a word of FRR's configuration, so it must be a plain one.
fn password(secret: &[u8]) -> Result<&str, Error> {
    let is_plain = |word: &&str| word.len() < 255 && word.chars().all(|c| c.is_ascii_graphic() && !"?|".contains(c));
    str::from_utf8(secret)
        .ok()
        .filter(is_plain)
        .ok_or(Error::BeyondFrr("a key that is not one word of ASCII, or that has `?` or `|`"))
}

/// The lines that both IGPs have for SR-MPLS.
fn segment_routing(network: &Network, node: &Node) -> String {
    let (first, last) = (node.srgb.first, node.srgb.first + node.srgb.size - 1);
    let has_labels = network.nodes.values().any(|node| node.sid_index.is_some());
    let block = has_labels.then(|| format!("segment-routing on\nsegment-routing global-block {first} {last}\n"));
    let sid =
        node.addresses.first().zip(node.sid_index).filter(|(address, _)| address.is_ipv4() || network.ospf.is_none());
    let sid =
        sid.map(|(address, index)| format!("segment-routing prefix {} index {index}\n", ipnet::IpNet::from(*address)));
    block.into_iter().chain(sid).collect()
}
