//! The MicroTap draft's network and its appendix.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::{DST, MICROTAP, SRC, plain_v4};

on_every_rig!(the_appendix, a_policy_taps_only_what_it_matches);

fn the_appendix(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let delivered = plain_v4().ttl(63).bytes();

    let a1 = v6(SRC, "2001:cafe:200:50c:300:50c:4:0", plain_v4().inside());
    let outcome = net.send("src", &a1);
    assert_eq!(outcome.ends(), ["dst", "monitor-1", "monitor-1"]);
    assert_eq!(outcome.only("dst"), delivered);
    assert_eq!(
        outcome.got("monitor-1"),
        [a1.hop_limit(62).bytes(), a1.to("2001:cafe:300:50c:4::").hop_limit(61).bytes()]
    );

    let a2 = a1.to("2001:cafe:200:d:4::");
    let outcome = net.send("src", &a2);
    assert_eq!(outcome.ends(), ["dst", "local-monitor"]);
    assert_eq!(outcome.only("dst"), delivered);
    assert_eq!(outcome.only("local-monitor"), a2.hop_limit(62).bytes());

    let a3 = a1.to("2001:cafe:200:50c:60c:4::");
    let outcome = net.send("src", &a3);
    assert_eq!(outcome.ends(), ["dst", "monitor-1", "monitor-2"]);
    assert_eq!(outcome.only("dst"), delivered);
    assert_eq!(outcome.only("monitor-1"), a3.hop_limit(62).bytes());
    assert_eq!(outcome.only("monitor-2"), a3.hop_limit(62).bytes());

    let full = srv6(SRC, &["2001:cafe:200:50c::", "2001:cafe:4::", DST], udp(SRC, DST, b"data"));
    let outcome = net.send("src", &full);
    assert_eq!(outcome.ends(), ["dst", "monitor-1"]);
    assert_eq!(outcome.only("dst"), full.at_entry(0).hop_limit(60).bytes());
    assert_eq!(outcome.only("monitor-1"), full.hop_limit(62).bytes());
}

fn a_policy_taps_only_what_it_matches(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);

    let web = v4("10.0.1.2", "10.0.4.2", tcp(443));
    let outcome = net.send("src", &web);
    assert_eq!(outcome.ends(), ["dst", "monitor-1", "monitor-1"]);
    assert_eq!(outcome.only("dst"), web.ttl(62).bytes());
    let steered = v6("2001::1", "2001:cafe:200:50c:300:50c:4:0", web.ttl(63).inside());
    let copies: Vec<_> = outcome.got("monitor-1").iter().map(|copy| without_flow_label(copy)).collect();
    assert_eq!(copies, [steered.hop_limit(63).bytes(), steered.to("2001:cafe:300:50c:4::").hop_limit(62).bytes()]);

    let other = v4("10.0.1.2", "10.0.4.2", tcp(80));
    let outcome = net.send("src", &other);
    assert_eq!(outcome.ends(), ["dst"]);
    assert_eq!(outcome.only("dst"), other.ttl(60).bytes());
}
