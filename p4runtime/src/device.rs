//! A connection that only reads, and so takes no part in the election. Every call has a deadline.

use std::time::Duration;

use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};

use crate::proto::v1;
use crate::proto::v1::p4_runtime_client::P4RuntimeClient;
use crate::{Error, Tls};

pub(crate) const CONNECT_DEADLINE: Duration = Duration::from_secs(5);
pub(crate) const CALL_DEADLINE: Duration = Duration::from_secs(60);

const KEEPALIVE: Duration = Duration::from_secs(5);
/// BMv2 answers a read in one message, however large.
const MAX_MESSAGE: usize = 1 << 30;

/// Once one update fails, the trailers hold a status for every update of the batch.
const MAX_TRAILERS: u32 = 1 << 24;

pub(crate) async fn within<T>(
    deadline: Duration,
    call: &'static str,
    future: impl Future<Output = Result<T, Status>>,
) -> Result<T, Error> {
    match tokio::time::timeout(deadline, future).await {
        Ok(result) => result.map_err(|status| Error::from_status(call, &status)),
        Err(_) => Err(Error::Deadline { call, seconds: deadline.as_secs() }),
    }
}

#[derive(Debug, Clone)]
pub struct Device {
    pub(crate) grpc: P4RuntimeClient<Channel>,
    pub(crate) channel: Channel,
    pub(crate) id: u64,
}

impl Device {
    pub async fn connect(address: &str, id: u64) -> Result<Self, Error> {
        Self::connect_with(address, id, None).await
    }

    pub async fn connect_with(address: &str, id: u64, tls: Option<&Tls>) -> Result<Self, Error> {
        let root_cause = |error: tonic::transport::Error| {
            let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
            let cause = causes.last().map(ToString::to_string).unwrap_or_default();
            Error::Connect(if cause.contains("corrupt message") {
                format!("the server speaks no TLS ({cause})")
            } else {
                cause
            })
        };
        let uri = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
        let mut endpoint = Endpoint::from_shared(uri).map_err(|_| Error::Address(address.into()))?;
        endpoint = endpoint.http2_max_header_list_size(MAX_TRAILERS);
        // A standby sends nothing, so it would never hear that its switch has lost power.
        endpoint = endpoint.tcp_keepalive(Some(KEEPALIVE)).tcp_keepalive_interval(Some(KEEPALIVE));
        if let Some(tls) = tls {
            endpoint = endpoint.tls_config(tls.config(address)).map_err(root_cause)?;
        }
        // The deadline covers the TLS handshake too.
        let channel = tokio::time::timeout(CONNECT_DEADLINE, endpoint.connect()).await;
        let channel = channel.map_err(|_| Error::Connect("no answer".into()))?.map_err(root_cause)?;
        let grpc = P4RuntimeClient::new(channel.clone()).max_decoding_message_size(MAX_MESSAGE);
        Ok(Self { grpc, channel, id })
    }

    /// The version of P4Runtime that the server says it speaks.
    pub async fn api_version(&self) -> Result<String, Error> {
        let response =
            within(CALL_DEADLINE, "Capabilities", self.grpc.clone().capabilities(v1::CapabilitiesRequest {})).await?;
        Ok(response.into_inner().p4runtime_api_version)
    }

    /// The cookie of the running pipeline, if there is one.
    pub async fn cookie(&self) -> Result<Option<u64>, Error> {
        let response_type = v1::get_forwarding_pipeline_config_request::ResponseType::CookieOnly.into();
        let request = v1::GetForwardingPipelineConfigRequest { device_id: self.id, response_type };
        let mut grpc = self.grpc.clone();
        match within(CALL_DEADLINE, "GetForwardingPipelineConfig", grpc.get_forwarding_pipeline_config(request)).await {
            Ok(response) => Ok(response.into_inner().config.and_then(|config| config.cookie).map(|c| c.cookie)),
            Err(Error::Call { code: Code::FailedPrecondition, .. }) => Ok(None),
            Err(Error::Call { code: Code::Unimplemented, .. }) => Err(Error::NoService),
            Err(error) => Err(error),
        }
    }

    pub async fn read(&self, patterns: Vec<v1::entity::Entity>) -> Result<Vec<v1::entity::Entity>, Error> {
        let entities = patterns.into_iter().map(|pattern| v1::Entity { entity: Some(pattern) }).collect();
        let request = v1::ReadRequest { device_id: self.id, entities };
        within(CALL_DEADLINE, "Read", async {
            let mut responses = self.grpc.clone().read(request).await?.into_inner();
            let mut found = Vec::new();
            while let Some(response) = responses.message().await? {
                found.extend(response.entities.into_iter().filter_map(|entity| entity.entity));
            }
            Ok(found)
        })
        .await
    }
}
