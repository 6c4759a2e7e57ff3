//! The election of the primary controller (P4Runtime section 5.3).

use segscope_p4runtime::proto::google;
use segscope_p4runtime::proto::v1::{self, Uint128, stream_message_response::Update};
use tonic::{Code, Status};

use super::{Outbox, Result};

/// As BMv2 has.
const MOST_STREAMS: usize = 16;

#[derive(Default)]
pub(crate) struct Controllers {
    streams: Vec<(Outbox, Option<u128>)>,
    /// It outlives its stream, so that a stale controller cannot come back as primary.
    highest: Option<u128>,
}

fn number(id: Option<Uint128>) -> Option<u128> {
    id.map(|id| u128::from(id.high) << 64 | u128::from(id.low))
}

fn not_primary() -> Status {
    Status::permission_denied("this controller is not primary")
}

impl Controllers {
    fn primary(&self) -> Option<&Outbox> {
        self.streams.iter().find(|(_, id)| id.is_some() && *id == self.highest).map(|(outbox, _)| outbox)
    }

    pub(super) fn check_primary(&self, id: Option<Uint128>) -> Result<()> {
        self.primary().filter(|_| number(id) == self.highest).map(drop).ok_or_else(not_primary)
    }

    pub(super) fn check_primary_stream(&self, outbox: &Outbox) -> Result<()> {
        self.primary().filter(|primary| primary.same_channel(outbox)).map(drop).ok_or_else(not_primary)
    }

    pub(crate) fn send_to_primary(&self, packet: v1::PacketIn) {
        if let Some(primary) = self.primary() {
            let _ = primary.try_send(Ok(v1::StreamMessageResponse { update: Some(Update::Packet(packet)) }));
        }
    }

    pub(super) fn arbitrate(&mut self, device_id: u64, outbox: &Outbox, id: Option<Uint128>) -> Result<()> {
        let id = number(id);
        if id.is_some() && self.streams.iter().any(|(other, taken)| *taken == id && !other.same_channel(outbox)) {
            return Err(Status::invalid_argument("another controller has this election ID"));
        }
        if self.streams.iter().filter(|(other, _)| !other.same_channel(outbox)).count() >= MOST_STREAMS {
            return Err(Status::resource_exhausted(format!("{MOST_STREAMS} controllers are connected already")));
        }
        let concerns_all = self.check_primary_stream(outbox).is_ok() || (id.is_some() && id >= self.highest);
        self.streams.retain(|(other, _)| !other.same_channel(outbox));
        self.streams.push((outbox.clone(), id));
        self.highest = self.highest.max(id);
        for (told, _) in self.streams.iter().filter(|(other, _)| concerns_all || other.same_channel(outbox)) {
            self.tell(device_id, told);
        }
        Ok(())
    }

    pub(super) fn leave(&mut self, device_id: u64, outbox: &Outbox) {
        let was_primary = self.check_primary_stream(outbox).is_ok();
        self.streams.retain(|(other, _)| !other.same_channel(outbox));
        if was_primary {
            self.streams.iter().for_each(|(told, _)| self.tell(device_id, told));
        }
    }

    fn tell(&self, device_id: u64, outbox: &Outbox) {
        let code = match self.primary() {
            Some(primary) if primary.same_channel(outbox) => Code::Ok,
            Some(_) => Code::AlreadyExists,
            None => Code::NotFound,
        };
        let update = v1::MasterArbitrationUpdate {
            device_id,
            election_id: self.highest.map(|id| Uint128 { high: (id >> 64) as u64, low: id as u64 }),
            status: Some(google::rpc::Status { code: code.into(), ..Default::default() }),
        };
        let _ = outbox.try_send(Ok(v1::StreamMessageResponse { update: Some(Update::Arbitration(update)) }));
    }
}
