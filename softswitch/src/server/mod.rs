//! The P4Runtime service.

mod controllers;
mod convert;
mod packet_io;
mod read;
mod write;

pub(crate) use controllers::Controllers;
pub(crate) use packet_io::packet_in;
use prost::Message;
use segscope_p4runtime::proto::google;
use segscope_p4runtime::proto::p4info::P4Info;
use segscope_p4runtime::proto::v1::get_forwarding_pipeline_config_request::ResponseType;
use segscope_p4runtime::proto::v1::set_forwarding_pipeline_config_request::Action;
use segscope_p4runtime::proto::v1::{self, p4_runtime_server, stream_message_request, stream_message_response};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Request, Response, Status, Streaming};

use crate::Switch;
use crate::p4info::derive;
use crate::switch::{Device, Loaded};

type Result<T> = std::result::Result<T, Status>;
type Outbox = mpsc::Sender<Result<v1::StreamMessageResponse>>;

/// Messages that wait for a slow controller. Later packet-ins are dropped.
const OUTBOX: usize = 4096;
/// In one answer. A few patterns could otherwise copy every table many times over.
const MOST_READ: usize = 4_000_000;

pub(crate) struct Service {
    switch: Switch,
}

impl Service {
    pub(crate) fn new(switch: Switch) -> Self {
        Self { switch }
    }
}

impl Device {
    fn check_id(&self, id: u64) -> Result<()> {
        if id == self.id { Ok(()) } else { Err(Status::not_found(format!("this is device {}, not {id}", self.id))) }
    }

    fn loaded(&mut self) -> Result<&mut Loaded> {
        self.loaded.as_mut().ok_or_else(|| Status::failed_precondition("no pipeline has been set"))
    }

    fn on_stream(&mut self, outbox: &Outbox, request: v1::StreamMessageRequest) -> Result<()> {
        match request.update {
            Some(stream_message_request::Update::Arbitration(update)) => {
                self.check_id(update.device_id)?;
                self.controllers.arbitrate(self.id, outbox, update.election_id)
            }
            Some(stream_message_request::Update::Packet(packet)) => {
                if let Err(status) = self.packet_out(outbox, &packet) {
                    let error =
                        v1::StreamError { canonical_code: status.code().into(), message: status.message().into() };
                    let update = Some(stream_message_response::Update::Error(error));
                    let _ = outbox.try_send(Ok(v1::StreamMessageResponse { update }));
                }
                Ok(())
            }
            None => Ok(()),
        }
    }

    fn packet_out(&mut self, outbox: &Outbox, packet: &v1::PacketOut) -> Result<()> {
        self.controllers.check_primary_stream(outbox)?;
        let frame = packet_io::packet_out(&self.loaded()?.config, packet)?;
        self.receive(self.cpu_port, &frame).map_err(|fault| Status::internal(fault.to_string()))
    }
}

fn load(config: v1::ForwardingPipelineConfig) -> Result<Loaded> {
    let source = str::from_utf8(&config.p4_device_config)
        .ok()
        .filter(|text| !text.trim_start().starts_with('{'))
        .ok_or_else(|| {
            Status::invalid_argument("the embedded switch takes P4 text as its device config, not a compiled program")
        })?;
    let program = crate::compile(source).map_err(|error| Status::invalid_argument(error.to_string()))?;
    let own = derive(&program);
    if config.p4info.as_ref().is_some_and(|given| names_and_ids(given) != names_and_ids(&own)) {
        return Err(Status::invalid_argument("the P4Info does not describe this program"));
    }
    Ok(Loaded::new(program, config))
}

fn names_and_ids(p4info: &P4Info) -> std::collections::BTreeSet<(u32, &str)> {
    let preambles = p4info.tables.iter().map(|table| &table.preamble).chain(p4info.actions.iter().map(|a| &a.preamble));
    preambles.flatten().map(|preamble| (preamble.id, &*preamble.name)).collect()
}

/// One status for each update, as section 12.3 of the specification asks.
fn batch_error(results: Vec<Result<()>>) -> Status {
    let details = results.into_iter().map(|result| {
        let failed =
            |status: Status| v1::Error { canonical_code: status.code().into(), message: status.message().into() };
        let value = result.err().map(failed).unwrap_or_default().encode_to_vec();
        prost_types::Any { type_url: "type.googleapis.com/p4.v1.Error".into(), value }
    });
    let message = "some updates failed";
    let status =
        google::rpc::Status { code: Code::Unknown.into(), message: message.into(), details: details.collect() };
    Status::with_details(Code::Unknown, message, status.encode_to_vec().into())
}

#[tonic::async_trait]
impl p4_runtime_server::P4Runtime for Service {
    type StreamChannelStream = ReceiverStream<Result<v1::StreamMessageResponse>>;
    type ReadStream = tokio_stream::Once<Result<v1::ReadResponse>>;

    async fn capabilities(&self, _: Request<v1::CapabilitiesRequest>) -> Result<Response<v1::CapabilitiesResponse>> {
        Ok(Response::new(v1::CapabilitiesResponse {
            p4runtime_api_version: segscope_p4runtime::EMBEDDED_API_VERSION.into(),
        }))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<v1::StreamMessageRequest>>,
    ) -> Result<Response<Self::StreamChannelStream>> {
        let (switch, mut requests) = (self.switch.clone(), request.into_inner());
        let (outbox, responses) = mpsc::channel(OUTBOX);
        tokio::spawn(async move {
            while let Ok(Some(request)) = requests.message().await {
                if let Err(status) = switch.device().on_stream(&outbox, request) {
                    let _ = outbox.try_send(Err(status));
                    break;
                }
            }
            let mut device = switch.device();
            let id = device.id;
            device.controllers.leave(id, &outbox);
        });
        Ok(Response::new(ReceiverStream::new(responses)))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<v1::GetForwardingPipelineConfigRequest>,
    ) -> Result<Response<v1::GetForwardingPipelineConfigResponse>> {
        let (request, mut device) = (request.into_inner(), self.switch.device());
        device.check_id(request.device_id)?;
        let mut config = device.loaded()?.config.clone();
        if matches!(request.response_type(), ResponseType::CookieOnly | ResponseType::P4infoAndCookie) {
            config.p4_device_config.clear();
        }
        if matches!(request.response_type(), ResponseType::CookieOnly | ResponseType::DeviceConfigAndCookie) {
            config.p4info = None;
        }
        Ok(Response::new(v1::GetForwardingPipelineConfigResponse { config: Some(config) }))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<v1::SetForwardingPipelineConfigRequest>,
    ) -> Result<Response<v1::SetForwardingPipelineConfigResponse>> {
        let (request, mut device) = (request.into_inner(), self.switch.device());
        device.check_id(request.device_id)?;
        device.controllers.check_primary(request.election_id)?;
        match request.action() {
            Action::Verify => drop(load(request.config.unwrap_or_default())?),
            Action::VerifyAndCommit => device.loaded = Some(load(request.config.unwrap_or_default())?),
            other => return Err(Status::unimplemented(format!("{} is not supported", other.as_str_name()))),
        }
        Ok(Response::new(v1::SetForwardingPipelineConfigResponse {}))
    }

    async fn read(&self, request: Request<v1::ReadRequest>) -> Result<Response<Self::ReadStream>> {
        let (request, mut device) = (request.into_inner(), self.switch.device());
        device.check_id(request.device_id)?;
        let loaded = device.loaded()?;
        let mut entities = Vec::new();
        // The switch holds nothing of the kinds that it does not know.
        for pattern in request.entities.into_iter().filter_map(|pattern| pattern.entity) {
            let found = loaded.read(pattern)?;
            entities.extend(found.into_iter().map(|entity| v1::Entity { entity: Some(entity) }));
            if entities.len() > MOST_READ {
                return Err(Status::resource_exhausted(format!("a read gives at most {MOST_READ} entities")));
            }
        }
        Ok(Response::new(tokio_stream::once(Ok(v1::ReadResponse { entities }))))
    }

    async fn write(&self, request: Request<v1::WriteRequest>) -> Result<Response<v1::WriteResponse>> {
        let (request, mut device) = (request.into_inner(), self.switch.device());
        device.check_id(request.device_id)?;
        device.controllers.check_primary(request.election_id)?;
        let loaded = device.loaded()?;
        let results: Vec<_> = request.updates.into_iter().map(|update| loaded.write(update)).collect();
        if results.iter().all(Result::is_ok) {
            Ok(Response::new(v1::WriteResponse {}))
        } else {
            Err(batch_error(results))
        }
    }
}
