//! The values that the templates see.

mod labels;

use segscope_p4src::contract::{self, DropReason, PacketOutMode, PuntReason};
use segscope_p4src::{Feature, Profile, Target};
use serde_json::{Value, json};

/// Eight-byte words of a Hop-by-Hop header that the parser reads after its first 8 or 40 bytes.
const OPTION_WORDS: u8 = 3;

/// Sixteen-byte words of an SRH that the parser reads after the longest segment list. With the
/// half word that may follow, they hold the 40 bytes of an HMAC TLV.
const TLV_WORDS: u8 = 2;

/// `includes` has the paths of the files that the top one includes, and `hooks` the names of those that the user has.
pub(crate) fn context(profile: &Profile, target: Target, includes: &[&str], hooks: &[&str]) -> Value {
    let (microtap, o_flag) = (profile.has(Feature::MicroTap), profile.has(Feature::OFlag));
    let (srv6, path_tracing) = (profile.has(Feature::Srv6), profile.has(Feature::PathTracing));
    let (sr, sr_mpls) = (profile.has_segments(), profile.has(Feature::SrMpls));
    let probes = profile.has_probes();
    let features: Vec<_> = Feature::ALL.iter().filter(|f| profile.has(**f)).map(|f| f.name()).collect();
    let drop_reasons: Vec<_> = contract::DROP_REASONS
        .iter()
        .filter(|reason| reason.feature.is_none_or(|feature| profile.has(feature)))
        .chain(hooks.first().map(|_| &DropReason::HOOK))
        .map(|reason| json!({ "name": reason.name.to_uppercase(), "code": reason.code, "meaning": reason.meaning }))
        .collect();
    let loop_flags = 1 + u8::from(microtap) + u8::from(o_flag) + u8::from(microtap && o_flag) + u8::from(probes);
    let max_shift = if microtap { 1 + contract::ADJACENT_TAPS } else { 2 };
    let flags = u8::from(sr) + u8::from(microtap) + 2 * u8::from(o_flag) + u8::from(path_tracing) + u8::from(probes);

    let mut context = json!({
        "sr": sr,
        "srv6": srv6,
        "sr_mpls": sr_mpls,
        "microtap": microtap,
        "path_tracing": path_tracing,
        "probes": probes,
        "port_counters": port_counters(profile),
        "reads_options": srv6 || path_tracing,
        "flags": flags,
        "remembered": remembered(profile),
        "zeroed": zeroed(profile),
        "flow_hash": if srv6 { "meta.bridged.flow_hash" } else { "meta.flow_hash" },
        "tsf": profile.has(Feature::Tsf),
        "stamps": profile.has_stamps(),
        "transmit_times": profile.has_transmit_times(target),
        "mna": profile.has(Feature::Mna),
        "services": profile.has(Feature::Services),
        "o_flag": o_flag,
        "copies": microtap || o_flag,
        "feature_names": if features.is_empty() { "none".to_owned() } else { features.join(", ") },
        "includes": includes.iter().map(|path| json!({ "path": path })).collect::<Value>(),
        "hooks": hooks.iter().map(|name| (*name, true)).collect::<Value>(),
        "tables": profile.tables,
        "code_points": profile.code_points,
        "max_segments": profile.max_segments,
        "later_segments": (1..profile.max_segments).collect::<Vec<_>>(),
        "srh_words": profile.max_segments + TLV_WORDS,
        "ipv4_option_pieces": (1..=10).map(pieces).collect::<Vec<_>>(),
        "option_words": OPTION_WORDS,
        "max_shift": max_shift,
        "shifts": (1..=max_shift).map(shift).collect::<Vec<_>>(),
        "taps": (1..=contract::ADJACENT_TAPS).collect::<Vec<_>>(),
        "later_taps": (2..=contract::ADJACENT_TAPS + 1).collect::<Vec<_>>(),
        "loop_padding": 8 - loop_flags,
        "time_shifts": contract::TIME_SHIFTS.collect::<Vec<_>>(),
        "clocks": clocks(profile, target),
        "drop_reasons": drop_reasons,
    });
    for more in [numbers(), architecture(profile, target), labels::context(profile, target)] {
        if let (Some(context), Value::Object(more)) = (context.as_object_mut(), more) {
            context.extend(more);
        }
    }
    context
}

/// Those that the controller knows too.
fn numbers() -> Value {
    json!({
        "ether_type_packet_out": contract::ETHER_TYPE_PACKET_OUT,
        "next_hop_controller": contract::NEXT_HOP_CONTROLLER,
        "next_hop_recirculate": contract::NEXT_HOP_RECIRCULATE,
        "session_oam": contract::SESSION_OAM,
        "session_fan_out": contract::SESSION_FAN_OUT,
        "packet_out": {
            "send": PacketOutMode::Send as u8,
            "route": PacketOutMode::Route as u8,
            "echo": PacketOutMode::Echo as u8,
            "probe": PacketOutMode::Probe as u8,
            "vrf": PacketOutMode::Vrf as u8,
            "route_timed": PacketOutMode::RouteTimed as u8,
            "send_ptp": PacketOutMode::SendWithPtp as u8,
            "route_ptp": PacketOutMode::RouteWithPtp as u8,
            "send_ntp": PacketOutMode::SendWithNtp as u8,
            "route_ntp": PacketOutMode::RouteWithNtp as u8,
        },
        "stamp_ports": contract::STAMP_PORTS,
        "punt": {
            "local": PuntReason::Local as u8,
            "multicast": PuntReason::Multicast as u8,
            "echo": PuntReason::Echo as u8,
            "oam": PuntReason::Oam as u8,
            "probe": PuntReason::Probe as u8,
            "stamp": PuntReason::Stamp as u8,
        },
    })
}

/// What depends on the target.
fn architecture(profile: &Profile, target: Target) -> Value {
    let is_chip = target != Target::Bmv2;
    json!({
        "chip": if target == Target::Tofino2 { "Tofino 2" } else { "Tofino" },
        "architecture": target.architecture(),
        "is_chip": is_chip,
        "egress_parses": is_chip,
        "port_type": if is_chip { "PortId_t" } else { "port_t" },
        "port_slice": if is_chip { "[8:0]" } else { "" },
        "epoch_low": target.epoch_shift(),
        "epoch_high": target.epoch_shift() + contract::EPOCH_BITS - 1,
        "fine_low": target.clock_digits()[2].0,
        "recirculation_port": target.recirculation_port(),
        "max_group_size": contract::MAX_GROUP_SIZE,
        "policies_with_ranges": profile.tables.policies.div_ceil(16),
        "alpm_partitions": 1024,
        "beside_no_srh": beside_no_srh(profile),
        "probe_segments": target.probe_segments(profile),
        "beside_no_probe": beside_no_probe(profile, target),
        "packet_out_bytes": contract::PACKET_OUT_HEADER,
        "loop_bytes": if profile.has(Feature::MicroTap) { contract::clone_headers(profile).1 } else { 16 + u32::from(profile.has(Feature::Services)) },
    })
}

/// What each 32-bit word behind the block becomes when the address moves up by some C-SIDs.
fn shift(csids: usize) -> Value {
    let words = [64, 32, 0].map(|low: i64| {
        let from = match low - 16 * csids as i64 {
            from @ 0.. => format!("hdr.ipv6.dst[{}:{from}]", from + 31),
            -16 => "hdr.ipv6.dst[31:0] << 16".to_owned(),
            _ => "0".to_owned(),
        };
        json!({ "to": format!("{}:{low}", low + 31), "from": from })
    });
    json!({ "csids": csids, "words": words })
}

/// Which of the sizes 4, 3, 2 and 1 make up a number.
fn pieces(mut words: u8) -> Vec<u8> {
    (1..=4).rev().filter(|size| words.checked_sub(*size).map(|left| words = left).is_some()).collect()
}

fn present(fields: &[(&str, bool)]) -> impl Iterator<Item = String> {
    fields.iter().filter(|(_, is_there)| *is_there).map(|(name, _)| (*name).to_owned())
}

/// The fields of the bridged metadata that the loop header takes to the next pass.
fn remembered(profile: &Profile) -> Vec<String> {
    let [sr_mpls, microtap, o_flag] = [Feature::SrMpls, Feature::MicroTap, Feature::OFlag].map(|f| profile.has(f));
    let fields = [
        ("ingress_port", true),
        ("rx_time", true),
        ("passes", profile.has_segments()),
        ("hop_taken", profile.has_segments()),
        ("oam_seen", o_flag),
        ("oam_pending", microtap && o_flag),
        ("fan_out", microtap),
        ("is_source", profile.has_probes()),
        ("popped", microtap && sr_mpls),
        ("local_id", profile.has(Feature::Services)),
    ];
    let monitors = (1..=contract::ADJACENT_TAPS).filter(|_| microtap).map(|tap| format!("monitor_{tap}"));
    present(&fields).chain(monitors).collect()
}

/// Every number in the bridged metadata.
fn zeroed(profile: &Profile) -> Vec<String> {
    let [srv6, microtap, o_flag, path_tracing] =
        [Feature::Srv6, Feature::MicroTap, Feature::OFlag, Feature::PathTracing].map(|f| profile.has(f));
    let fields = [
        ("session", microtap || o_flag),
        ("flow_hash", srv6),
        ("segment_list", profile.has_segments()),
        ("next_pass_hop", profile.has_segments()),
        ("popped", profile.has(Feature::SrMpls) && !microtap),
        ("punt_reason", true),
        ("oam_pending", o_flag && !microtap),
        ("has_mcds", path_tracing),
        ("reserved", profile.has_segments() || path_tracing),
    ];
    present(&fields).chain(remembered(profile)).collect()
}

/// The headers of egress that no packet has together with a new SRH.
fn beside_no_srh(profile: &Profile) -> Vec<String> {
    let [microtap, sr_mpls] = [Feature::MicroTap, Feature::SrMpls].map(|f| profile.has(f));
    let stack = |name: &'static str, size: usize| (0..size).map(move |index| format!("{name}[{index}]"));
    let single = [
        ("ioam_option", microtap),
        ("ioam", microtap),
        ("ioam_padding", microtap),
        ("mpls_extension", microtap && sr_mpls),
    ];
    present(&single)
        .chain(stack("copy_labels", contract::COPY_LABELS).filter(|_| microtap && sr_mpls))
        .chain(
            stack("bound_labels", usize::from(profile.max_labels) - 1)
                .filter(|_| sr_mpls && profile.has(Feature::Services)),
        )
        .chain(stack("mpls", profile.max_labels.into()).filter(|_| sr_mpls))
        .collect()
}

/// The headers of egress that no packet has together with those of a new probe, or of a sink.
fn beside_no_probe(profile: &Profile, target: Target) -> Vec<String> {
    let later = (target.probe_segments(profile)..profile.max_segments).map(|index| format!("outer_segments[{index}]"));
    later.chain(beside_no_srh(profile)).collect()
}

/// Only a sink records the load of the way in.
fn port_counters(profile: &Profile) -> Vec<Value> {
    let counter = |control, name, port| json!({ "control": control, "name": name, "counter": format!("{name}_counter"), "port": port });
    let received = profile.has_probes().then(|| counter("CountReceived", "received", "port"));
    std::iter::once(counter("CountSent", "sent", "egress_port")).chain(received).collect()
}

/// A table is applied once, so each use of the time needs a clock of its own.
fn clocks(profile: &Profile, target: Target) -> Vec<Value> {
    [
        (profile.has_stamps(), "rx", "RxClock", 60),
        (profile.has(Feature::PathTracing), "tx", "TxClock", 70),
        (profile.has(Feature::MicroTap), "copy", "CopyClock", 90),
    ]
    .into_iter()
    .filter(|(is_used, ..)| *is_used)
    .map(|(_, name, control, id)| {
        let digits: Vec<_> = std::iter::zip(["coarse", "medium", "fine"], target.clock_digits())
                .zip(id + 1..)
                .map(|((name, (low, width)), id)| {
                    json!({ "name": name, "id": id, "low": low, "high": low + width - 1, "size": 1 << width })
                })
                .collect();
        json!({ "name": name, "control": control, "id": id, "digits": digits, "is_tx": name == "tx" })
    })
    .collect()
}
