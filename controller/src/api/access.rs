//! Who may use the API through a port, and how commands show that they may.

use std::sync::Arc;

use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{Error, Failed};

const SHORTEST_TOKEN: usize = 16;

#[allow(deprecated, reason = "tonic uses ring too, and rustls's other provider would be a second library")]
fn cryptography() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

/// The default asks for nothing, and so is good only for loopback.
#[derive(Debug, Clone, Default)]
pub struct Access {
    /// Its digest, so that the time that a comparison takes says nothing of it.
    token: Option<[u8; 32]>,
    tls: Option<Arc<ServerConfig>>,
}

impl Access {
    pub fn with_token(self, token: &[u8]) -> Result<Self, Error> {
        if token.len() < SHORTEST_TOKEN || !token.iter().all(u8::is_ascii_graphic) {
            return Err(Error::Access(format!(
                "a token is {SHORTEST_TOKEN} or more characters of ASCII, with no space"
            )));
        }
        Ok(Self { token: Some(Sha256::digest(token).into()), ..self })
    }

    /// Both are PEM.
    pub fn with_tls(self, certificates: &[u8], key: &[u8]) -> Result<Self, Error> {
        let config = || -> Result<_, Failed> {
            let chain = CertificateDer::pem_slice_iter(certificates).collect::<Result<_, _>>()?;
            let builder = ServerConfig::builder_with_provider(cryptography());
            let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
            Ok(builder.with_single_cert(chain, PrivateKeyDer::from_pem_slice(key)?)?)
        };
        let config =
            config().map_err(|why| Error::Access(format!("the certificate and its key cannot be used: {why}")))?;
        Ok(Self { tls: Some(config.into()), ..self })
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    pub(super) fn tls(&self) -> Option<TlsAcceptor> {
        self.tls.clone().map(TlsAcceptor::from)
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// A program gives the token as a bearer, and a browser as the password of any user.
    pub(super) fn admits(&self, headers: &HeaderMap) -> bool {
        let given = || {
            let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
            match &*scheme.to_ascii_lowercase() {
                "bearer" => Some(value.trim().into()),
                "basic" => STANDARD.decode(value.trim()).ok()?.splitn(2, |byte| *byte == b':').nth(1).map(Vec::from),
                _ => None,
            }
        };
        self.token.is_none_or(|token| given().is_some_and(|given: Vec<u8>| Sha256::digest(given)[..] == token))
    }
}

/// It trusts the certificates in the file that `SEGSCOPE_CA` names. Without that, a command uses no TLS.
pub(super) fn connector() -> Result<Option<TlsConnector>, Failed> {
    let Some(path) = std::env::var_os("SEGSCOPE_CA") else { return Ok(None) };
    let (unread, mut roots) =
        (|why| format!("cannot read the file that SEGSCOPE_CA names: {why}"), RootCertStore::empty());
    for certificate in CertificateDer::pem_file_iter(path).map_err(unread)? {
        roots.add(certificate.map_err(unread)?)?;
    }
    let builder = ClientConfig::builder_with_provider(cryptography());
    let config = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth();
    Ok(Some(Arc::new(config).into()))
}
