//! The messages that a PCE sends.

use std::net::IpAddr;

use super::object::*;
use crate::reader::octets;
use crate::tlv::Layout::Padded;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outgoing {
    /// Its timers are in seconds.
    Open {
        keepalive: u8,
        dead_timer: u8,
        session: u8,
    },
    Keepalive,
    Reply {
        request: u32,
        setup_type: SetupType,
        path: Option<Path>,
    },
    Update {
        srp_id: u32,
        id: PlspId,
        path: Path,
    },
    /// The two ends are of one IP version.
    Initiate {
        srp_id: u32,
        name: String,
        ends: [IpAddr; 2],
        color: Option<u32>,
        path: Path,
    },
    Remove {
        srp_id: u32,
        id: PlspId,
        setup_type: SetupType,
    },
    Error(ErrorCode),
    /// An error that cancels the request of this ID.
    Refusal(u32, ErrorCode),
    /// The headend has reported more than we keep (RFC 8231 section 5.6).
    LimitExceeded,
    Close {
        reason: u8,
    },
}

/// An SRP object and an RP object have one layout.
fn numbered(class: u8, flags: u32, id: u32, setup_type: SetupType) -> Vec<u8> {
    object(
        class,
        1,
        // RFC 8231 section 7: its objects are sent without the P flag.
        if class == SRP { 0 } else { MANDATORY },
        &[&flags.to_be_bytes(), &id.to_be_bytes(), &Padded.encode(SETUP_TYPE, &[&[0, 0, 0, setup_type.0]])],
    )
}

fn lsp(id: PlspId, intended: &Intended, tlvs: &[u8]) -> Vec<u8> {
    let active = if intended.is_shut_down { 0 } else { ADMINISTRATIVE };
    object(LSP, 1, 0, &[&(id.0 << 12 | DELEGATE | active).to_be_bytes(), tlvs])
}

fn route(path: &Path) -> Vec<u8> {
    object(EXPLICIT_ROUTE, 1, MANDATORY, &[&path.encode()])
}

impl Outgoing {
    pub fn encode(&self) -> Vec<u8> {
        self.encode_keeping(&Intended::default())
    }

    /// For an order about a path that the headend has reported.
    pub fn encode_keeping(&self, intended: &Intended) -> Vec<u8> {
        const VERSION: u8 = 1 << 5;
        /// The R flag of the SRP object.
        const REMOVAL: u32 = 1;
        /// Cisco's enterprise number and its TLV, which is how IOS XR and FRR are told a colour.
        const COLOR: [u8; 8] = [0, 0, 0, 9, 0, 1, 0, 4];
        let (kind, objects) = match self {
            Self::Open { keepalive, dead_timer, session } => {
                let stateful = Padded.encode(STATEFUL_CAPABILITY, &[&(CAN_UPDATE | CAN_INSTANTIATE).to_be_bytes()]);
                let (sr, srv6) = (
                    Padded.encode(SR_CAPABILITY, &[&[0, 0, ANY_DEPTH, 0]]),
                    Padded.encode(SRV6_CAPABILITY, &[&[0; 4]]),
                );
                let types = [0, 0, 0, 2, SetupType::SR_MPLS.0, SetupType::SRV6.0, 0, 0];
                let types = Padded.encode(SETUP_TYPE_CAPABILITY, &[&types, &sr, &srv6]);
                (1, vec![object(OPEN, 1, 0, &[&[VERSION, *keepalive, *dead_timer, *session], &stateful, &types])])
            }
            Self::Keepalive => (2, Vec::new()),
            Self::Reply { request, setup_type, path } => {
                let answer = path.as_ref().map_or_else(|| object(NO_PATH, 1, 0, &[&[0; 4]]), route);
                (4, vec![numbered(REQUEST_PARAMETERS, 0, *request, *setup_type), answer])
            }
            Self::Refusal(request, ErrorCode(kind, value)) => {
                let request = object(REQUEST_PARAMETERS, 1, 0, &[&[0; 4], &request.to_be_bytes()]);
                (6, vec![request, object(ERROR, 1, 0, &[&[0, 0, *kind, *value]])])
            }
            Self::LimitExceeded => (5, vec![object(NOTIFICATION, 1, 0, &[&[0, 0, 4, 1]])]),
            Self::Error(ErrorCode(kind, value)) => (6, vec![object(ERROR, 1, 0, &[&[0, 0, *kind, *value]])]),
            Self::Close { reason } => (7, vec![object(CLOSE, 1, 0, &[&[0, 0, 0, *reason]])]),
            Self::Update { srp_id, id, path } => (
                11,
                vec![
                    numbered(SRP, 0, *srp_id, path.setup_type()),
                    lsp(*id, intended, &[]),
                    route(path),
                    intended.attributes.clone(),
                ],
            ),
            Self::Initiate { srp_id, name, ends: [from, to], color, path } => {
                let mut objects = vec![
                    numbered(SRP, 0, *srp_id, path.setup_type()),
                    lsp(PlspId(0), intended, &Padded.encode(SYMBOLIC_NAME, &[name.as_bytes()])),
                    object(END_POINTS, 1 + u8::from(to.is_ipv6()), MANDATORY, &[&octets(*from), &octets(*to)]),
                    route(path),
                ];
                objects.extend(color.map(|color| object(VENDOR_INFORMATION, 1, 0, &[&COLOR, &color.to_be_bytes()])));
                (12, objects)
            }
            Self::Remove { srp_id, id, setup_type } => {
                (12, vec![numbered(SRP, REMOVAL, *srp_id, *setup_type), lsp(*id, intended, &[])])
            }
        };
        let body = objects.concat();
        [&[VERSION, kind][..], &(4 + body.len() as u16).to_be_bytes(), &body].concat()
    }
}
