//! What a plan leaves out because Stratum would refuse it.

use segscope_controller::plan;
use segscope_model::network::{Network, Port};
use segscope_model::{Domain, Report};
use segscope_p4src::Target;

/// A refused session would hold back the tap SID that names it, and the tapped packets would be dropped.
#[test]
fn no_copy_is_planned_for_port_0_and_the_tap_sid_stays() {
    for (kind, copies) in [("bf-switchd", true), ("stratum", false)] {
        let file = format!(
            "version: 1
nodes: {{ a: {{ locator: fc00:0:a::/48, switch: {{ kind: {kind}, address: 127.0.0.1:9559 }} }} }}
monitors: {{ m: {{ at: a/0 }} }}"
        );
        let network = Network::read(file.as_bytes(), &mut Report::default()).unwrap();
        let plan = plan(&Domain::new(network, None, &mut Report::default()).unwrap(), Target::Tofino, "a").unwrap();
        assert_eq!(plan.clone_sessions.values().any(|port| *port == Port(0)), copies, "{kind}");
        assert!(format!("{:?}", plan.entries).contains("end_tap"), "{kind}");
    }
}
