//! What a client needs for TLS.

use std::fmt;

use tonic::transport::{Certificate, ClientTlsConfig, Identity};

/// Certificates and the key are PEM.
#[derive(Clone, PartialEq, Eq)]
pub struct Tls {
    ca: Vec<u8>,
    identity: Option<(Vec<u8>, Vec<u8>)>,
    server_name: Option<String>,
}

impl Tls {
    /// `identity` is our certificate and its key. The server's certificate must have `server_name`, or else the
    /// host of the address.
    pub fn new(ca: Vec<u8>, identity: Option<(Vec<u8>, Vec<u8>)>, server_name: Option<String>) -> Self {
        Self { ca, identity, server_name }
    }

    pub(crate) fn config(&self, address: &str) -> ClientTlsConfig {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let config = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&self.ca))
            .domain_name(self.server_name.as_deref().unwrap_or(host));
        self.identity.iter().fold(config, |config, (cert, key)| config.identity(Identity::from_pem(cert, key)))
    }
}

/// It leaves the key out.
impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Tls").field("server_name", &self.server_name).finish_non_exhaustive()
    }
}
