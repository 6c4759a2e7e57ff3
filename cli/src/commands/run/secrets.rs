//! Reads the keys and certificates that a network file names. A relative path starts from the file's folder.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use segscope_controller::StampKey;
use segscope_model::network::{Network, Secret, Switch};
use segscope_p4runtime::Tls;
use segscope_wire::isis::Key;

use crate::input::{read, read_pem, secret};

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

pub(crate) fn stamp_key(network: &Network, file: &Path) -> Result<Option<StampKey>> {
    network.stamp.key.as_ref().map(|named| Ok(StampKey::new(&load(named, file, "the STAMP key")?))).transpose()
}

pub(crate) fn isis_secret(network: &Network, file: &Path) -> Result<Option<Vec<u8>>> {
    network.isis.authentication.as_ref().map(|it| load(&it.secret, file, "the IS-IS key")).transpose()
}

pub(crate) fn isis_key(network: &Network, file: &Path) -> Result<Option<Key>> {
    let given = network.isis.authentication.as_ref().zip(isis_secret(network, file)?);
    Ok(given.map(|(authentication, secret)| Key::new(authentication.algorithm, &secret)))
}

pub(crate) fn tls(switch: &Switch, file: &Path) -> Result<Option<Tls>> {
    let Some(tls) = &switch.tls else { return Ok(None) };
    let pem = |name| read_pem(&beside(file, name));
    let identity = tls.identity.as_ref().map(|(cert, key)| anyhow::Ok((pem(cert)?, pem(key)?))).transpose()?;
    Ok(Some(Tls::new(pem(&tls.ca)?, identity, tls.server_name.clone())))
}
