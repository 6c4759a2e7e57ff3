//! What became of the TLVs that a sender sent.

use segscope_wire::stamp::{Packet, Tlv, TlvType};
use serde_json::{Value, json};

/// What a reflector made of a TLV, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Verdict {
    Accepted,
    Unrecognized,
    Missing,
    Malformed,
    FailedIntegrity,
}

/// By RFC 8972 section 4, one bad TLV spoils those after it, or all.
pub(super) fn answer_to(kind: TlvType, reply: &Packet) -> Result<&Tlv, Verdict> {
    if !reply.are_tlvs_intact() || reply.tlvs.iter().any(|tlv| tlv.flags.failed_integrity) {
        return Err(Verdict::FailedIntegrity);
    }
    let is_bad = |tlv: &Tlv| tlv.flags.is_malformed || tlv.is_well_formed() == Some(false);
    match reply.tlvs.iter().find(|tlv| tlv.kind == kind || is_bad(tlv)) {
        None => Err(Verdict::Missing),
        Some(tlv) if is_bad(tlv) => Err(Verdict::Malformed),
        Some(tlv) if tlv.flags.is_unrecognized => Err(Verdict::Unrecognized),
        Some(tlv) => Ok(tlv),
    }
}

pub(super) fn name(kind: TlvType) -> &'static str {
    match kind {
        TlvType::EXTRA_PADDING => "extra_padding",
        TlvType::TIMESTAMP_INFORMATION => "timestamp_information",
        TlvType::DIRECT_MEASUREMENT => "direct_measurement",
        TlvType::HMAC => "hmac",
        TlvType::DESTINATION_NODE_ADDRESS => "destination_node_address",
        TlvType::RETURN_PATH => "return_path",
        _ => "other",
    }
}

/// The names are those of RFC 8972 sections 5.4 and 5.5, shortened.
pub(super) fn content(tlv: &Tlv) -> Option<Value> {
    let named =
        |names: &[&str], code: u8| names.get(usize::from(code.wrapping_sub(1))).map_or(json!(code), |name| json!(name));
    let side = |source, method| {
        let source = named(&["ntp", "ptp", "ssu-bits", "gnss", "free-running"], source);
        json!({ "source": source, "method": named(&["hardware", "software", "control-plane"], method) })
    };
    match (tlv.kind, tlv.value.as_chunks().0) {
        (TlvType::TIMESTAMP_INFORMATION, &[[a, b, c, d], ..]) => Some(json!({ "in": side(a, b), "out": side(c, d) })),
        (TlvType::DIRECT_MEASUREMENT, &[a, b, c]) => {
            let [s_tx, r_rx, r_tx] = [a, b, c].map(u32::from_be_bytes);
            Some(json!({ "sender_sent": s_tx, "reflector_received": r_rx, "reflector_sent": r_tx }))
        }
        _ => None,
    }
}
