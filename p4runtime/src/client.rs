//! The primary controller of one device: its stream, its writes and its packets.

use std::time::{Duration, Instant};

use tokio::sync::{mpsc, watch};
use tokio::task::AbortHandle;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Streaming};

use crate::Error;
use crate::device::{CALL_DEADLINE, CONNECT_DEADLINE, Device, within};
use crate::proto::p4info::P4Info;
use crate::proto::v1::{self, stream_message_request, stream_message_response};

/// Packet-ins that wait for their reader. Later ones are dropped, as a full queue in the switch would.
const PACKET_IN_QUEUE: usize = 4096;

/// A chip is reset and loaded before the server answers.
const PUSH_DEADLINE: Duration = Duration::from_secs(300);

/// Where this client stands in the device's election.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    Primary,
    /// Another controller is primary.
    Backup,
    /// The controller that displaced this one has gone.
    Vacant,
    Disconnected,
}

#[derive(Debug)]
pub struct Client {
    device: Device,
    election_id: v1::Uint128,
    stream: mpsc::UnboundedSender<v1::StreamMessageRequest>,
    packets: mpsc::Receiver<(Instant, v1::PacketIn)>,
    role: watch::Receiver<Role>,
    listener: AbortHandle,
}

fn role_of(update: &v1::MasterArbitrationUpdate) -> Role {
    match update.status.as_ref().map_or(Code::Ok, |status| Code::from_i32(status.code)) {
        Code::Ok => Role::Primary,
        Code::NotFound => Role::Vacant,
        _ => Role::Backup,
    }
}

impl Client {
    /// Connects and becomes primary, with the lowest election ID that does it. A stream left over
    /// from an earlier connection is outbid like any other.
    pub async fn connect(address: &str, device_id: u64) -> Result<Self, Error> {
        let device = Device::connect(address, device_id).await?;
        let mut bid = 1u128;
        for _ in 0..16 {
            let election_id = v1::Uint128 { high: (bid >> 64) as u64, low: bid as u64 };
            let (stream, requests) = mpsc::unbounded_channel();
            let update = v1::MasterArbitrationUpdate { device_id, election_id: Some(election_id), status: None };
            let _ = stream
                .send(v1::StreamMessageRequest { update: Some(stream_message_request::Update::Arbitration(update)) });
            let opened = within(CONNECT_DEADLINE, "StreamChannel", async {
                let mut responses =
                    device.grpc.clone().stream_channel(UnboundedReceiverStream::new(requests)).await?.into_inner();
                Ok((responses.message().await?.and_then(|message| message.update), responses))
            });
            match opened.await {
                Ok((Some(stream_message_response::Update::Arbitration(answer)), responses)) => {
                    if role_of(&answer) == Role::Primary {
                        let (packets_in, packets) = mpsc::channel(PACKET_IN_QUEUE);
                        let (roles, role) = watch::channel(Role::Primary);
                        let listener = tokio::spawn(listen(responses, packets_in, roles)).abort_handle();
                        return Ok(Self { device, election_id, stream, packets, role, listener });
                    }
                    let highest = answer.election_id.map_or(0, |id| u128::from(id.high) << 64 | u128::from(id.low));
                    bid = bid.max(highest).saturating_add(1);
                }
                Ok(_) => return Err(Error::Closed),
                // Stratum, of device 0.
                Err(Error::Call { code: Code::InvalidArgument, message, .. }) if message.contains("Invalid node") => {
                    return Err(Error::NoDevice(device_id));
                }
                // Another stream has this very ID.
                Err(Error::Call { code: Code::InvalidArgument, .. }) => bid = bid.saturating_add(1),
                Err(Error::Call { code: Code::Unimplemented, .. }) => return Err(Error::NoService),
                Err(Error::Call { code: Code::NotFound, .. }) => return Err(Error::NoDevice(device_id)),
                Err(error) => return Err(error),
            }
        }
        Err(Error::NotPrimary)
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    pub fn role(&self) -> watch::Receiver<Role> {
        self.role.clone()
    }

    /// Replaces the pipeline, which empties its tables.
    pub async fn set_pipeline(&self, p4info: P4Info, p4_device_config: Vec<u8>, cookie: u64) -> Result<(), Error> {
        let cookie = Some(v1::forwarding_pipeline_config::Cookie { cookie });
        let request = v1::SetForwardingPipelineConfigRequest {
            device_id: self.device.id,
            election_id: Some(self.election_id),
            action: v1::set_forwarding_pipeline_config_request::Action::VerifyAndCommit.into(),
            config: Some(v1::ForwardingPipelineConfig { p4info: Some(p4info), p4_device_config, cookie }),
        };
        let mut grpc = self.device.grpc.clone();
        within(PUSH_DEADLINE, "SetForwardingPipelineConfig", grpc.set_forwarding_pipeline_config(request))
            .await
            .map(drop)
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
        self.stream.send(v1::StreamMessageRequest { update }).map_err(|_| Error::Closed)
    }

    /// The next packet-in, and when it reached this process.
    pub async fn next_packet(&mut self) -> Result<(Instant, v1::PacketIn), Error> {
        self.packets.recv().await.ok_or(Error::Closed)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn listen(
    mut responses: Streaming<v1::StreamMessageResponse>,
    packets: mpsc::Sender<(Instant, v1::PacketIn)>,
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
