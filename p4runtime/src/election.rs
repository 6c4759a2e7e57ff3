//! Becoming a device's primary controller (P4Runtime section 5.3).

use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Streaming};

use crate::Error;
use crate::device::{CONNECT_DEADLINE, Device, within};
use crate::proto::v1::{self, stream_message_request, stream_message_response};

/// A primary bids above these, and each standby takes the highest that is free. They are few, so that
/// the usual IDs of other tools still beat ours.
const STANDBY_IDS: u128 = 4;

/// Where a client stands in the device's election.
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

pub(crate) fn role_of(update: &v1::MasterArbitrationUpdate) -> Role {
    match update.status.as_ref().map_or(Code::Ok, |status| Code::from_i32(status.code)) {
        Code::Ok => Role::Primary,
        Code::NotFound => Role::Vacant,
        _ => Role::Backup,
    }
}

/// An open stream, and the server's latest word on it.
pub(crate) struct Candidate {
    pub(crate) election_id: v1::Uint128,
    pub(crate) requests: mpsc::UnboundedSender<v1::StreamMessageRequest>,
    pub(crate) responses: Streaming<v1::StreamMessageResponse>,
    answer: v1::MasterArbitrationUpdate,
}

impl Candidate {
    /// `None` if another stream has this very ID.
    async fn bid(device: &Device, id: u128) -> Result<Option<Self>, Error> {
        let election_id = v1::Uint128 { high: (id >> 64) as u64, low: id as u64 };
        let (requests, to_send) = mpsc::unbounded_channel();
        let update = v1::MasterArbitrationUpdate { device_id: device.id, election_id: Some(election_id), status: None };
        let _ = requests
            .send(v1::StreamMessageRequest { update: Some(stream_message_request::Update::Arbitration(update)) });
        let opened = within(CONNECT_DEADLINE, "StreamChannel", async {
            let mut responses =
                device.grpc.clone().stream_channel(UnboundedReceiverStream::new(to_send)).await?.into_inner();
            Ok((responses.message().await?.and_then(|message| message.update), responses))
        });
        match opened.await {
            Ok((Some(stream_message_response::Update::Arbitration(answer)), responses)) => {
                Ok(Some(Self { election_id, requests, responses, answer }))
            }
            Ok(_) => Err(Error::Closed),
            // Stratum, of device 0.
            Err(Error::Call { code: Code::InvalidArgument, message, .. }) if message.contains("Invalid node") => {
                Err(Error::NoDevice(device.id))
            }
            Err(Error::Call { code: Code::InvalidArgument, .. }) => Ok(None),
            Err(Error::Call { code: Code::Unimplemented, .. }) => Err(Error::NoService),
            Err(Error::Call { code: Code::NotFound, .. }) => Err(Error::NoDevice(device.id)),
            // The first call is where a server that wants TLS, or a certificate, hangs up.
            Err(Error::Call { code: Code::Unknown | Code::Internal | Code::Cancelled, message, .. }) => {
                Err(Error::HungUp(message))
            }
            Err(error) => Err(error),
        }
    }

    fn winning_id(&self) -> u128 {
        let highest = self.answer.election_id.map_or(0, |id| u128::from(id.high) << 64 | u128::from(id.low));
        highest.max(STANDBY_IDS).saturating_add(1)
    }

    /// With the lowest ID that does it. A stream left over from an earlier connection is outbid like any other.
    pub(crate) async fn outbid(device: &Device) -> Result<Self, Error> {
        let mut id = STANDBY_IDS + 1;
        for _ in 0..16 {
            id = match Self::bid(device, id).await? {
                Some(candidate) if role_of(&candidate.answer) == Role::Primary => return Ok(candidate),
                Some(candidate) => candidate.winning_id().max(id.saturating_add(1)),
                None => id.saturating_add(1),
            };
        }
        Err(Error::NotPrimary)
    }

    /// Waits until no other controller is primary. `on_wait` is called if there is one.
    pub(crate) async fn stand_by(device: &Device, on_wait: impl Fn()) -> Result<Self, Error> {
        let mut ids = (1..=STANDBY_IDS).rev();
        let mut candidate = loop {
            if let Some(candidate) = Self::bid(device, ids.next().ok_or(Error::TooManyStandbys)?).await? {
                break candidate;
            }
        };
        if role_of(&candidate.answer) == Role::Backup {
            on_wait();
        }
        while role_of(&candidate.answer) == Role::Backup {
            let message = candidate.responses.message().await.ok().flatten().ok_or(Error::Closed)?;
            if let Some(stream_message_response::Update::Arbitration(answer)) = message.update {
                candidate.answer = answer;
            }
        }
        // By the specification it must bid again, and another may be quicker. BMv2 promotes it unasked, but
        // with a standby's ID it would lose to the next standby that comes.
        let won = Self::bid(device, candidate.winning_id()).await?;
        won.filter(|won| role_of(&won.answer) == Role::Primary).ok_or(Error::NotPrimary)
    }
}
