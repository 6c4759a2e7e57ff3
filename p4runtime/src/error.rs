use prost::Message;
use tonic::{Code, Status};

use crate::proto::{google, v1};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0:?} is not a host and a port, such as 127.0.0.1:9559")]
    Address(String),
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error(
        "the server speaks gRPC, but does not offer the P4Runtime service. bf_switchd offers it only at the address \
         given to --p4rt-server, and not on BF Runtime's port, 50052"
    )]
    NoService,
    #[error("the server has no device with ID {0}; check device_id")]
    NoDevice(u64),
    #[error("another controller is primary")]
    NotPrimary,
    #[error("four controllers stand by already")]
    TooManyStandbys,
    #[error("the server hung up ({0}). It may want TLS, or another client certificate; see `tls` under `switch`")]
    HungUp(String),
    #[error("the connection was lost")]
    Closed,
    #[error("{call} got no answer in {seconds} s")]
    Deadline { call: &'static str, seconds: u64 },
    #[error("{call} failed: {message} ({code:?})")]
    Call { call: &'static str, code: Code, message: String },
    /// The other updates of the batch were applied.
    #[error("{} of the updates failed", .0.len())]
    Batch(Vec<FailedUpdate>),
    #[error("the program has no {kind} {name}")]
    Unknown { kind: &'static str, name: String },
    #[error("{0} is missing, or does not fit its field")]
    Value(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FailedUpdate {
    /// Its place in the batch.
    pub index: usize,
    pub code: Code,
    pub message: String,
}

impl Error {
    pub(crate) fn from_status(call: &'static str, status: &Status) -> Self {
        let details = google::rpc::Status::decode(status.details()).unwrap_or_default().details;
        let failures: Vec<_> = details
            .iter()
            .enumerate()
            .filter_map(|(index, detail)| {
                let error = v1::Error::decode(&*detail.value).ok().filter(|error| error.canonical_code != 0)?;
                Some(FailedUpdate { index, code: Code::from_i32(error.canonical_code), message: error.message })
            })
            .collect();
        match (status.code(), failures.first()) {
            (_, Some(_)) if call == "Write" => Self::Batch(failures),
            // Stratum gives a status for each pattern of a read too.
            (_, Some(first)) => Self::Call { call, code: first.code, message: first.message.clone() },
            (Code::PermissionDenied, None) => Self::NotPrimary,
            (code, None) => Self::Call { call, code, message: status.message().to_owned() },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_that_fails_in_part_keeps_its_reason() {
        let value = v1::Error { canonical_code: Code::NotFound.into(), message: "no session".into() }.encode_to_vec();
        let details = vec![prost_types::Any::default(), prost_types::Any { value, ..Default::default() }];
        let details = google::rpc::Status { details, ..Default::default() }.encode_to_vec();
        let status = Status::with_details(Code::Unknown, "", details.into());
        assert_eq!(Error::from_status("Read", &status).to_string(), "Read failed: no session (NotFound)");
    }
}
