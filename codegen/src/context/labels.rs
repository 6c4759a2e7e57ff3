//! The values that the templates of SR-MPLS see.

use segscope_p4src::contract::{ADJACENT_TAPS, COPY_LABELS, MNA_EXTRA_ENTRIES};
use segscope_p4src::{Feature, Profile, Target};
use serde_json::{Value, json};

pub(super) fn context(profile: &Profile, target: Target) -> Value {
    let most_taps = if profile.has(Feature::MicroTap) { ADJACENT_TAPS } else { 0 };
    let hashed = (1..=profile.max_labels).map(|place| format!("meta.label_{place}"));
    // BMv2 hashes whole bytes.
    let padding = (profile.max_labels % 2 == 1).then(|| "4w0".to_owned());
    let has_mna = profile.has(Feature::Mna);
    let of_tsf = ["hdr.t2_16", "hdr.t2_32"].into_iter().filter(|_| profile.has(Feature::Tsf) && !has_mna);
    let beside_no_label: Vec<_> = ["meta.next_segment", "hdr.inner_ipv6"].into_iter().chain(of_tsf).collect();
    json!({
        "max_labels": profile.max_labels,
        "beside_no_label": beside_no_label,
        "moves_label_by_hash": target != Target::Bmv2 && profile.has(Feature::Srv6),
        "copy_labels": COPY_LABELS,
        // No value is wider than 128 bits.
        "hashed_labels": Vec::from_iter(padding.into_iter().chain(hashed)).chunks(6).map(|it| it.join(" ++ ")).collect::<Vec<_>>().join(", "),
        "most_popped": (1 + most_taps.max(2)).max(if has_mna { 2 + MNA_EXTRA_ENTRIES } else { 0 }),
        "any_tid": ", _".repeat(most_taps),
        // The NAL of each entry behind the MNA label, and whether the last two are opcodes.
        "sub_stacks_of_four": [
            { "nals": "2, _, _", "opcodes": "0, 0" },
            { "nals": "1, _, 0", "opcodes": "0, 1" },
            { "nals": "0, 1, _", "opcodes": "1, 0" },
            { "nals": "0, 0, 0", "opcodes": "1, 1" },
        ],
        "label_runs": runs(most_taps),
    })
}

/// What one pass can pop, the longest first.
fn runs(most_taps: usize) -> Vec<Value> {
    const INDICATOR: &str = "LABEL_ENTROPY_INDICATOR";
    // Places count from 1. That of a first tap is known by `top`, and so has no column.
    let run = |name: String, popped: usize, start: [&str; 3], taps: std::ops::Range<usize>| {
        let is_tap = (2..2 + most_taps).map(|place| if taps.contains(&place) { "1" } else { "_" });
        let pattern = start.into_iter().chain(is_tap).collect::<Vec<_>>().join(", ");
        let monitors = taps.clone().zip(1..).filter(|(place, _)| *place > 1);
        let monitors: Vec<_> = monitors.map(|(place, slot)| json!({ "place": place, "slot": slot })).collect();
        json!({
            "name": name, "popped": popped, "pattern": pattern, "monitors": monitors,
            "is_entropy": start.contains(&INDICATOR),
        })
    };
    let mut runs = vec![
        run("pass_own_and_entropy".into(), 3, ["TopLabel.OWN", "_", INDICATOR], 0..0),
        run("pass_entropy".into(), 2, ["_", INDICATOR, "_"], 0..0),
    ];
    for taps in (1..=most_taps).rev() {
        runs.push(run(format!("pass_own_and_taps_{taps}"), 1 + taps, ["TopLabel.OWN", "_", "_"], 2..2 + taps));
        runs.push(run(format!("pass_taps_{taps}"), taps, ["TopLabel.TAP", "_", "_"], 1..1 + taps));
    }
    runs.push(run("pass_own".into(), 1, ["TopLabel.OWN", "_", "_"], 0..0));
    runs.push(run("pass_none".into(), 0, ["_"; 3], 0..0));
    runs
}
