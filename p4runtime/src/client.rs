//! The primary controller of one device: its stream, its writes and its packets.

use std::time::{Duration, Instant};

use prost::Message;
use tokio::sync::{mpsc, watch};
use tokio::task::AbortHandle;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status, Streaming};
use tonic_prost::ProstCodec;

use crate::device::{CALL_DEADLINE, Device, within};
use crate::election::{Candidate, role_of};
use crate::proto::p4info::P4Info;
use crate::proto::v1::forwarding_pipeline_config::Cookie;
use crate::proto::v1::{self, stream_message_request, stream_message_response};
use crate::{Error, Role};

/// Packet-ins that wait for their reader. Later ones are dropped, as a full queue in the switch would.
const PACKET_IN_QUEUE: usize = 4096;
/// A chip is reset and loaded before the server answers.
const PUSH_DEADLINE: Duration = Duration::from_secs(300);

/// A packet-in, and when it reached this process.
type Arrival = (Instant, v1::PacketIn);

/// On the wire, a `SetForwardingPipelineConfigRequest`.
#[derive(Message)]
struct Push {
    #[prost(uint64, tag = "1")]
    device_id: u64,
    #[prost(message, required, tag = "3")]
    election_id: v1::Uint128,
    #[prost(int32, tag = "4")]
    action: i32,
    #[prost(message, required, tag = "5")]
    config: Pushed,
}

#[derive(Message)]
struct Pushed {
    #[prost(bytes, tag = "1")]
    p4info: Vec<u8>,
    #[prost(bytes, tag = "2")]
    device_config: Vec<u8>,
    #[prost(message, required, tag = "3")]
    cookie: Cookie,
}

#[derive(Debug)]
pub struct Client {
    writer: Writer,
    packets: mpsc::Receiver<Arrival>,
    listener: AbortHandle,
}

/// Writes and sends packets for a [`Client`], while that is primary.
#[derive(Debug, Clone)]
pub struct Writer {
    device: Device,
    election_id: v1::Uint128,
    role: watch::Receiver<Role>,
    /// Weak, so that the stream ends with the client.
    stream: mpsc::WeakUnboundedSender<v1::StreamMessageRequest>,
}

impl Client {
    /// Connects, and does [`Self::outbid`].
    pub async fn connect(address: &str, device_id: u64) -> Result<Self, Error> {
        Self::outbid(Device::connect(address, device_id).await?).await
    }

    /// Becomes primary, whoever is now.
    pub async fn outbid(device: Device) -> Result<Self, Error> {
        Candidate::outbid(&device).await.map(|elected| Self::new(device, elected))
    }

    /// Becomes primary once no other controller is. `on_wait` is called if it has to wait.
    pub async fn stand_by(device: Device, on_wait: impl Fn()) -> Result<Self, Error> {
        Candidate::stand_by(&device, on_wait).await.map(|elected| Self::new(device, elected))
    }

    fn new(device: Device, Candidate { election_id, requests, responses, .. }: Candidate) -> Self {
        let ((packets_in, packets), (roles, role)) = (mpsc::channel(PACKET_IN_QUEUE), watch::channel(Role::Primary));
        let writer = Writer { device, election_id, role, stream: requests.downgrade() };
        let listener = tokio::spawn(async move {
            let _open = requests;
            listen(responses, packets_in, roles).await;
        });
        Self { writer, packets, listener: listener.abort_handle() }
    }

    pub fn device(&self) -> &Device {
        &self.writer.device
    }

    pub fn role(&self) -> watch::Receiver<Role> {
        self.writer.role.clone()
    }

    pub fn writer(&self) -> &Writer {
        &self.writer
    }

    /// Replaces the pipeline, which empties its tables.
    pub async fn set_pipeline(&self, p4info: P4Info, p4_device_config: Vec<u8>, cookie: u64) -> Result<(), Error> {
        self.set_encoded_pipeline(p4info.encode_to_vec(), p4_device_config, cookie).await
    }

    /// The same for a P4Info as bytes, which can hold more than [`P4Info`] does.
    pub async fn set_encoded_pipeline(
        &self,
        p4info: Vec<u8>,
        device_config: Vec<u8>,
        cookie: u64,
    ) -> Result<(), Error> {
        let request = Push {
            device_id: self.device().id,
            election_id: self.writer.election_id,
            action: v1::set_forwarding_pipeline_config_request::Action::VerifyAndCommit.into(),
            config: Pushed { p4info, device_config, cookie: Cookie { cookie } },
        };
        within(PUSH_DEADLINE, "SetForwardingPipelineConfig", async {
            let mut grpc = Grpc::new(self.device().channel.clone());
            grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
            let path = PathAndQuery::from_static("/p4.v1.P4Runtime/SetForwardingPipelineConfig");
            let codec = ProstCodec::<_, v1::SetForwardingPipelineConfigResponse>::default();
            grpc.unary(Request::new(request), path, codec).await.map(drop)
        })
        .await
    }

    /// See [`Writer::write`].
    pub async fn write(&self, updates: Vec<v1::Update>) -> Result<(), Error> {
        self.writer.write(updates).await
    }

    pub fn send_packet(&self, packet: v1::PacketOut) -> Result<(), Error> {
        self.writer.send_packet(packet)
    }

    /// The next packet-in, and when it reached this process.
    pub async fn next_packet(&mut self) -> Result<Arrival, Error> {
        self.packets.recv().await.ok_or(Error::Closed)
    }

    /// Gives the packet-ins to another reader. [`Self::next_packet`] then has those that it sends back.
    pub fn divert_packets(&mut self) -> (mpsc::Receiver<Arrival>, mpsc::Sender<Arrival>) {
        let (back, packets) = mpsc::channel(PACKET_IN_QUEUE);
        (std::mem::replace(&mut self.packets, packets), back)
    }
}

impl Writer {
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Sends one batch, whose updates the server may apply in any order.
    pub async fn write(&self, updates: Vec<v1::Update>) -> Result<(), Error> {
        match *self.role.borrow() {
            Role::Primary => {}
            Role::Disconnected => return Err(Error::Closed),
            Role::Backup | Role::Vacant => return Err(Error::NotPrimary),
        }
        let request = v1::WriteRequest { device_id: self.device.id, election_id: Some(self.election_id), updates };
        within(CALL_DEADLINE, "Write", self.device.grpc.clone().write(request)).await.map(drop)
    }

    pub fn send_packet(&self, packet: v1::PacketOut) -> Result<(), Error> {
        let update = Some(stream_message_request::Update::Packet(packet));
        self.stream
            .upgrade()
            .and_then(|stream| stream.send(v1::StreamMessageRequest { update }).ok())
            .ok_or(Error::Closed)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn listen(
    mut responses: Streaming<v1::StreamMessageResponse>,
    packets: mpsc::Sender<Arrival>,
    role: watch::Sender<Role>,
) {
    while let Ok(Some(message)) = responses.message().await {
        match message.update {
            Some(stream_message_response::Update::Packet(packet)) => drop(packets.try_send((Instant::now(), packet))),
            Some(stream_message_response::Update::Arbitration(update)) => drop(role.send_replace(role_of(&update))),
            // A refused packet-out is a lost packet, which its sender must allow for anyway.
            Some(stream_message_response::Update::Error(_)) | None => {}
        }
    }
    role.send_replace(Role::Disconnected);
}
