//! `traces:`, `collectors:` and `speed`.

use segscope_model::network::{Network, Port};
use segscope_model::{Domain, Recipient, Report};
use segscope_p4src::Target;

const MICROTAP: &str = include_str!("../../examples/microtap.yaml");

fn read(file: &str) -> Result<Domain, Vec<String>> {
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    domain.ok_or_else(|| report.errors.into_iter().map(|error| error.message).collect())
}

fn with(more: &str) -> Result<Domain, Vec<String>> {
    read(&format!("{MICROTAP}{more}"))
}

#[test]
fn a_speed_is_bits_however_it_is_spelt() {
    let speed = |text: &str| {
        let domain = read(&MICROTAP.replace("[r1/2, r2/1]", &format!("[r1/2, r2/1], speed: {text}")));
        domain.ok().map(|domain| domain.network().nodes["r1"].ports[&Port(2)].speed)
    };
    for text in ["2.5G", "2.5g", "2500M", "2.5 Gbit/s", "2500Mbps", "2.5Gb/s", "2.5GbE", "[2500000k, 1G]"] {
        assert_eq!(speed(text), Some(2_500_000_000), "{text}");
    }
    assert_eq!(["1000", "1GB/s", "1MB", "0G", "-1G", "fast", "1µ"].map(speed), [None; 7]);
}

#[test]
fn a_trace_has_each_pair_and_ends_at_its_sinks_collector() {
    let more = "collectors: { east: { host: dst, sinks: r4 } }\ntraces: { edges: {}, web: { policy: web }, round: { from: r2, to: r2, via: r5/6 } }";
    let domain = with(more).unwrap();
    let lists = |name: &str| {
        let trace = domain.network().traces.iter().find(|trace| trace.name == name).unwrap();
        let route = |probing| domain.probe_route(probing, Recipient::Collector, Target::Bmv2).unwrap();
        trace.probings.iter().map(route).map(|route| format!("{} {:?}", route.from, route.segments)).collect::<Vec<_>>()
    };
    assert_eq!(lists("edges"), ["r1 [2001:cafe:4:ef7f::]", "r4 [2001:cafe:100:ef7e::]"]);
    assert_eq!(lists("web"), ["r1 [2001:cafe:200:300:4:ef7f::]"]);
    assert_eq!(lists("round"), ["r2 [2001:cafe:500:e006:200:ef7e::]"]);
}

#[test]
fn each_mistake_is_one_error_that_names_its_cause() {
    for (more, cause) in [
        ("traces: { t: { from: r1, to: r9 } }", "there is no node `r9`"),
        ("traces: { t: { from: r1, to: r1 } }", "has no pair of nodes"),
        ("traces: { t: { policy: wbe } }", "did you mean `web`"),
        ("traces: { t: { policy: web, via: r5 } }", "gives the waypoints"),
        ("traces: { t: { policy: web, to: r6 } }", "leads from r1 to r4"),
        ("traces: { t: { size: 100 } }", "at least 120 bytes"),
        ("traces: { t: { max_loss: 0.01 } }", "with the sign"),
        ("collectors: { c: { host: outsider } }", "needs `trusted: true`"),
        ("collectors: { c: { address: 2001:db8:9::2 } }", "needs `trusted: true`"),
        ("collectors: { c: { address: 10.0.4.2 } }", "over IPv6"),
        ("collectors: { c: { sinks: r1 } }", "either `host` or `address`"),
        ("collectors: { c: { host: src, sinks: r1 }, d: { host: dst, sinks: r1 } }", "the sink r1 is used twice"),
        ("collectors: { c: { host: src }, d: { host: dst } }", "the default of `sinks` is used twice"),
    ] {
        let errors = with(more).unwrap_err();
        assert!(errors.len() == 1 && errors[0].contains(cause), "{more}: {errors:?}");
    }
}

#[test]
fn a_probe_must_fit_its_links() {
    let narrow = MICROTAP.replace("[r3/4, r4/3]", "[r3/4, r4/3], mtu: 1400");
    let errors = |size| read(&format!("{narrow}traces: {{ t: {{ from: r3, to: 10.0.4.2, size: {size} }} }}")).err();
    assert!(errors(1400).is_none() && errors(1401).unwrap()[0].contains("from r3 to r4, whose `mtu` is 1400"));
}

#[test]
fn a_file_may_have_given_end_b6_tefs_code_point_to_another() {
    let points = with("profile: { code_points: { end_tsf: 0x8005 } }").unwrap().network().profile.code_points.clone();
    assert_eq!((points.end_tsf, points.end_b6_tef), (0x8005, 0x8006));
}
