//! Reads the keys and certificates that a network file names. A relative path starts from the file's folder.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use segscope_controller::{LinkStateSource, Setup, StampKey};
use segscope_model::Report;
use segscope_model::network::{Network, Secret, Switch};
use segscope_p4runtime::Tls;
use segscope_wire::{isis, ospf};

use crate::files::{read, read_pem, secret};

fn beside(file: &Path, name: &str) -> PathBuf {
    file.parent().unwrap_or(file).join(name)
}

fn load(named: &Secret, file: &Path, what: &str) -> Result<Vec<u8>> {
    let given = match named {
        Secret::File(name) => read(&beside(file, name)).with_context(|| format!("{what} is missing"))?,
        Secret::Environment(name) => {
            std::env::var_os(name).with_context(|| format!("{what} is missing: {name} is not set"))?.into_vec()
        }
    };
    secret(given, what)
}

/// That of whichever IGP the file has, and what a message calls it.
fn igp_key(network: &Network) -> Option<(&Secret, &str)> {
    let of_ospf =
        network.ospf.as_ref().and_then(|ospf| ospf.authentication.as_ref()).map(|(_, it)| (it, "the OSPF key"));
    of_ospf.or(network.isis.authentication.as_ref().map(|it| (&it.secret, "the IS-IS key")))
}

pub(crate) fn igp_secret(network: &Network, file: &Path) -> Result<Option<Vec<u8>>> {
    igp_key(network).map(|(named, what)| load(named, file, what)).transpose()
}

/// Gives a setup every key that it needs.
pub(crate) fn with_keys(mut setup: Setup, file: &Path) -> Result<Setup> {
    /// Linux's limit.
    const LONGEST_TCP_KEY: usize = 80;
    let network = setup.domain.network();
    let has_igp = ![LinkStateSource::Given, LinkStateSource::BgpLs].contains(&setup.source);
    if let Some(secret) = if has_igp { igp_secret(network, file)? } else { None } {
        setup.key = network.isis.authentication.as_ref().map(|it| isis::Key::new(it.algorithm, &secret));
        if let Some((scheme, _)) = network.ospf.as_ref().and_then(|ospf| ospf.authentication.as_ref()) {
            let too_long =
                || format!("the OSPF key is too long: this `algorithm` takes {} bytes", scheme.longest_secret());
            setup.ospf_key = Some(ospf::Key::new(*scheme, &secret).with_context(too_long)?);
        }
    }
    setup.stamp_key = stamp_key(network, file)?;
    let of_peer = |name: &String, named: &Secret| {
        let key = load(named, file, &format!("the key of {name}"))?;
        ensure!(key.len() <= LONGEST_TCP_KEY, "the key of {name} is too long: TCP-MD5 takes {LONGEST_TCP_KEY} bytes");
        Ok((name.clone(), key))
    };
    let (bgp, pcep) = (network.bgp.iter().flat_map(|it| &it.peers), network.pcep.iter().flat_map(|it| &it.peers));
    setup.peer_keys.bgp =
        bgp.filter_map(|(name, peer)| Some(of_peer(name, peer.key.as_ref()?))).collect::<Result<_>>()?;
    setup.peer_keys.pcep =
        pcep.filter_map(|(name, peer)| Some(of_peer(name, peer.key.as_ref()?))).collect::<Result<_>>()?;
    Ok(setup)
}

/// Keys may be kept from whoever checks a file, so these are only warnings.
pub(crate) fn warn_of_absent_keys(network: &Network, file: &Path, report: &mut Report) {
    let own = [igp_key(network).map(|(secret, _)| secret), network.stamp.key.as_ref()];
    let of_bgp = network.bgp.iter().flat_map(|it| it.peers.values()).map(|peer| peer.key.as_ref());
    let of_pcep = network.pcep.iter().flat_map(|it| it.peers.values()).map(|peer| peer.key.as_ref());
    for secret in own.into_iter().chain(of_bgp).chain(of_pcep) {
        if let Some(Secret::File(name)) = secret
            && matches!(beside(file, name).try_exists(), Ok(false))
        {
            report.warn(None, format!("the `key_file` {} does not exist", name.escape_debug()));
        }
    }
}

pub(crate) fn stamp_key(network: &Network, file: &Path) -> Result<Option<StampKey>> {
    network.stamp.key.as_ref().map(|named| Ok(StampKey::new(&load(named, file, "the STAMP key")?))).transpose()
}

pub(crate) fn tls(switch: &Switch, file: &Path) -> Result<Option<Tls>> {
    let Some(tls) = &switch.tls else { return Ok(None) };
    let pem = |name| read_pem(&beside(file, name));
    let identity = tls.identity.as_ref().map(|(cert, key)| anyhow::Ok((pem(cert)?, pem(key)?))).transpose()?;
    Ok(Some(Tls::new(pem(&tls.ca)?, identity, tls.server_name.clone())))
}
