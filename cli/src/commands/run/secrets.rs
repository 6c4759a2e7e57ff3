//! Reads the keys and certificates that a network file names. A relative path starts from the file's folder.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use segscope_model::network::{Network, Secret, Switch};
use segscope_p4runtime::Tls;
use segscope_wire::isis::Key;

use crate::input::{read, read_pem, secret};

fn beside(file: &Path, name: &str) -> PathBuf {
    file.parent().unwrap_or(file).join(name)
}

pub(crate) fn isis_secret(network: &Network, file: &Path) -> Result<Option<Vec<u8>>> {
    let Some(authentication) = &network.isis.authentication else { return Ok(None) };
    let given = match &authentication.secret {
        Secret::File(name) => read(&beside(file, name)).context("the IS-IS key is missing")?,
        Secret::Environment(name) => {
            std::env::var_os(name).with_context(|| format!("the IS-IS key is missing: {name} is not set"))?.into_vec()
        }
    };
    secret(given, "the IS-IS key").map(Some)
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
