//! The segment-list compiler, on the MicroTap draft's network.

use segscope_model::network::{Network, Purpose};
use segscope_model::{Domain, Report};

const MICROTAP: &str = include_str!("../../examples/microtap.yaml");

/// For a policy at r1. `edit` changes the network, and each tap is a node and a monitor.
fn compile(edit: (&str, &str), via: &str, taps: &[(&str, &str)]) -> Result<String, String> {
    let network = MICROTAP[..MICROTAP.find("policies:").unwrap()].replacen(edit.0, edit.1, 1);
    let taps: Vec<_> = taps.iter().map(|(at, to)| format!("{{ policy: p, at: {at}, to: {to} }}")).collect();
    let file = format!(
        "{network}policies: {{ p: {{ at: r1, match: {{ dst: 10.0.4.0/24 }}, via: [{via}] }} }}\ntaps: [{}]",
        taps.join(", ")
    );
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    let domain = domain.ok_or_else(|| report.errors[0].message.clone())?;
    let segments = &domain.segment_list(&domain.network().policies[0]).unwrap().segments;
    Ok(segments.iter().map(|segment| segment.to_string().replace("2001:cafe:", "")).collect::<Vec<_>>().join(" "))
}

const AS_IT_IS: (&str, &str) = ("", "");
const M1: &str = "monitor-1";
const M2: &str = "monitor-2";

#[test]
fn the_drafts_examples_come_out() {
    assert_eq!(compile(AS_IT_IS, "r2, r3, r4", &[("r2", M1), ("r3", M1)]).unwrap(), "200:50c:300:50c:4:0");
    assert_eq!(compile(AS_IT_IS, "r4", &[("r2", "local-monitor")]).unwrap(), "200:d:4::");
    assert_eq!(compile(AS_IT_IS, "", &[("r2", M1), ("r2", M2)]).unwrap(), "200:50c:60c:4::");
}

#[test]
fn lists_are_as_short_as_they_can_be() {
    for (via, taps, expected) in [
        ("", &[][..], "4::"),
        ("r1, r2, r2, r4", &[], "200:4::"),
        ("r2, r2/5, r5/6, r4", &[], "200:e005:e006:4::"),
        ("r2/5, r4", &[("r2", M1)], "200:50c:e005:4::"),
        ("r2/5, r4", &[("r5", M2)], "200:e005:500:60c:4:0"),
        ("r3/4", &[], "300:e004::"),
        ("r2, r5, r6, r3, r2, r5, r4", &[], "200:500:600:300:200:500 4::"),
        // The last node's SID comes again after its tap.
        ("r4", &[("r4", M1)], "4:50c:4::"),
        // A monitor's own node uses the local TID.
        ("r5, r4", &[("r5", M1)], "500:e009:4::"),
        // A node and its TIDs stay in one container.
        ("r2, r5, r6, r2, r3, r4", &[("r3", M1), ("r3", M2)], "200:500:600:200:: 300:50c:60c:4::"),
        ("2001:cafe:200::, 2001:cafe:4:ef04::", &[], "200:: 4:ef04::"),
    ] {
        assert_eq!(compile(AS_IT_IS, via, taps).as_deref(), Ok(expected), "{via} with {taps:?}");
    }
}

#[test]
fn full_sids_end_their_container() {
    let uncompressed = ("sid_index: 3,", "csid: false,");
    assert_eq!(compile(uncompressed, "r2, r3, r4", &[]).unwrap(), "200:300:: 4::");
    assert_eq!(compile(uncompressed, "r3, r4", &[("r3", M1), ("r3", M2)]).unwrap(), "300:50c:: 300:60c:: 4::");
}

#[test]
fn a_refusal_gives_its_reason() {
    let shallow = ("srv6:", "profile: { max_segments: 1 }\nsrv6:");
    let more_monitors = ("monitors:", "monitors:\n  m3: { at: r6/7 }\n  m4: { at: r6/8 }");
    let five = [M1, M2, "local-monitor", "m3", "m4"].map(|monitor| ("r2", monitor));
    for (edit, via, taps, reason) in [
        (("sid_index: 3,", "tap: false,"), "r4", &[("r3", M1)][..], "r3 cannot tap"),
        (AS_IT_IS, "r4", &[("r5", M2)], "r5 is not on the policy's path"),
        (AS_IT_IS, "r6", &[("r5", M2)], "only some of the policy's equal-cost paths"),
        (AS_IT_IS, "r4", &[("r3", "local-monitor")], "only a local TID"),
        (more_monitors, "r4", &five, "at most 4 copies"),
        (("  - { between: [r3/4, r4/3] }\n", ""), "r4", &[], "r1 has no route to r4"),
        (AS_IT_IS, "2001:cafe:500:50c::", &[], "would hand the packet itself to monitor-1"),
        (("  - { between: [r3/4, r4/3] }\n", ""), "", &[], "r1 has no route to 10.0.4.0/24"),
        (("10.0.9.2/24", "10.0.4.130/25"), "", &[], "does not lie behind exactly one node"),
        (AS_IT_IS, "2001:cafe:300:ef46::, r4", &[], "must be the last waypoint"),
        (AS_IT_IS, "2001:cafe:4:ef06::", &[], "every IP version"),
        (shallow, &"r2, r3, ".repeat(7), &[], "needs 2 SRH entries, and the profile's max_segments is 1"),
    ] {
        let refusal = compile(edit, via, taps).unwrap_err();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_short_sid_hides_no_locator() {
    let file = MICROTAP.replace("2001:cafe:300::/48", "2001:cafe:d:1::/64");
    let domain =
        Domain::new(Network::read(file.as_bytes(), &mut Report::default()).unwrap(), None, &mut Report::default())
            .unwrap();
    let sids: Vec<_> =
        domain.local_sids(domain.link_state().find("r2").unwrap()).iter().map(|sid| sid.prefix.to_string()).collect();
    assert!(sids.contains(&"2001:cafe:200:d::/64".into()) && !sids.contains(&"2001:cafe:d::/48".into()), "{sids:?}");
}

#[test]
fn a_container_cannot_bind_its_own_headend_again() {
    let read = |via: &str| {
        let file = format!(
            "{{ version: 1, nodes: {{ a: {{ locator: fc00:0:a::/48 }}, b: {{ locator: fc00:0:b::/48 }} }}, links: [between: [a/1, b/1]],
            policies: {{ p: {{ at: a, match: {{ dst: 10.0.4.0/24 }}, via: ['{via}', b], binding_sid: true }} }} }}"
        );
        let mut report = Report::default();
        let network = Network::read(file.as_bytes(), &mut report).unwrap();
        let function = network.nodes["a"].assigned_to(&Purpose::Binding("p".into())).unwrap().id.function().0;
        Domain::new(network, None, &mut report);
        (function, report.errors.pop().map(|error| error.message))
    };
    let (function, None) = read("b") else { panic!() };
    for container in [format!("fc00:0:a:{function:x}:b::"), format!("fc00:0:b:a:{function:x}::")] {
        assert!(read(&container).1.unwrap().contains("holds the binding SID of p"), "{container}");
    }
}
