//! The values that the templates see.

use segscope_p4src::contract::{self, PacketOutMode, PuntReason};
use segscope_p4src::{Feature, Profile, Target};
use serde_json::{Value, json};

/// Eight-byte words of a Hop-by-Hop header that the parser reads after the first.
const OPTION_WORDS: u8 = 7;

/// Sixteen-byte words of an SRH that the parser reads after the longest segment list. With the
/// half word that may follow, they hold the 40 bytes of an HMAC TLV.
const TLV_WORDS: u8 = 2;

pub(crate) fn context(profile: &Profile, target: Target) -> Value {
    let (microtap, o_flag) = (profile.has(Feature::MicroTap), profile.has(Feature::OFlag));
    let features: Vec<_> = Feature::ALL.iter().filter(|f| profile.has(**f)).map(|f| f.name()).collect();
    let drop_reasons: Vec<_> = contract::DROP_REASONS
        .iter()
        .filter(|reason| reason.feature.is_none_or(|feature| profile.has(feature)))
        .map(|reason| json!({ "name": reason.name.to_uppercase(), "code": reason.code, "meaning": reason.meaning }))
        .collect();
    let loop_flags = 1 + u8::from(microtap) + u8::from(o_flag) + u8::from(microtap && o_flag);

    json!({
        "srv6": profile.has(Feature::Srv6),
        "microtap": microtap,
        "path_tracing": profile.has(Feature::PathTracing),
        "tsf": profile.has(Feature::Tsf),
        "o_flag": o_flag,
        "copies": microtap || o_flag,
        "feature_names": if features.is_empty() { "none".to_owned() } else { features.join(", ") },
        "includes": target.includes(profile),
        "tables": profile.tables,
        "code_points": profile.code_points,
        "max_segments": profile.max_segments,
        "srh_words": profile.max_segments + TLV_WORDS,
        "option_words": OPTION_WORDS,
        "max_shift": if microtap { 1 + contract::ADJACENT_TAPS } else { 2 },
        "taps": (1..=contract::ADJACENT_TAPS).collect::<Vec<_>>(),
        "loop_padding": 8 - loop_flags,
        "time_shifts": contract::TIME_SHIFTS.collect::<Vec<_>>(),
        "clocks": clocks(profile, target),
        "epoch_low": target.epoch_shift(),
        "epoch_high": target.epoch_shift() + contract::EPOCH_BITS - 1,
        "recirculation_port": target.recirculation_port(),
        "drop_reasons": drop_reasons,
        "ether_type_packet_out": contract::ETHER_TYPE_PACKET_OUT,
        "next_hop_controller": contract::NEXT_HOP_CONTROLLER,
        "next_hop_recirculate": contract::NEXT_HOP_RECIRCULATE,
        "session_oam": contract::SESSION_OAM,
        "session_fan_out": contract::SESSION_FAN_OUT,
        "packet_out": {
            "send": PacketOutMode::Send as u8,
            "route": PacketOutMode::Route as u8,
            "echo": PacketOutMode::Echo as u8,
        },
        "punt": {
            "local": PuntReason::Local as u8,
            "multicast": PuntReason::Multicast as u8,
            "echo": PuntReason::Echo as u8,
            "oam": PuntReason::Oam as u8,
        },
    })
}

/// A table is applied once, so ingress and egress each need a clock of their own.
fn clocks(profile: &Profile, target: Target) -> Vec<Value> {
    [(Feature::Tsf, "rx", "RxClock", 60), (Feature::PathTracing, "tx", "TxClock", 70)]
        .into_iter()
        .filter(|(feature, ..)| profile.has(*feature))
        .map(|(feature, name, control, id)| {
            let digits: Vec<_> = std::iter::zip(["coarse", "medium", "fine"], target.clock_digits())
                .zip(id + 1..)
                .map(|((name, (low, width)), id)| {
                    json!({ "name": name, "id": id, "low": low, "high": low + width - 1, "size": 1 << width })
                })
                .collect();
            let has_seconds = feature == Feature::Tsf;
            json!({ "name": name, "control": control, "id": id, "digits": digits, "has_seconds": has_seconds })
        })
        .collect()
}
