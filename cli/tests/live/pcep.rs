//! The PCE, with a real FRR pathd as its headend.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::process::until;
use crate::router::{Controller, Router};

const EXAMPLE: &str = include_str!("../../../examples/peers/network.yaml");

/// As pathd has reported them.
fn labels(controller: &Controller, path: &str) -> Value {
    controller
        .rows("pcep")
        .into_iter()
        .find(|row| row["name"] == path)
        .map(|row| row["labels"].clone())
        .unwrap_or_default()
}

#[test]
fn a_tap_goes_into_a_policy_of_pathd_and_comes_out_again() {
    let Some(router) = Router::start("PCEP") else { return };
    let file = EXAMPLE.split("\nbgp:").next().unwrap();
    let controller = router.controller("pce", file, "");
    router.daemon("pathd", "-M pathd_pcep");
    let explicit =
        ["segment-list own", "index 10 mpls label 16004", "exit", "policy color 30 endpoint 192.0.2.4", "name fixed"];
    router.vtysh(
        &[
            &["configure", "segment-routing", "traffic-eng"][..],
            &explicit,
            &["candidate-path preference 1 name own explicit segment-list own"],
        ]
        .concat(),
    );
    until("it has asked for one path, and was told to create another", || {
        (labels(&controller, "gold-dynamic"), labels(&controller, "by-r3")) == (json!([16004]), json!([16003, 30004]))
    });
    assert!(router.vtysh(&["show sr-te policy detail"]).contains("Endpoint: 192.0.2.4  Color: 20  Name: by-r3"));
    // pathd's commands do not list the labels that a PCE gave it, but its log does.
    router.vtysh(&["debug pathd pcep path"]);
    let pathd_has = |label: u32| router.place.stdout("exec f -- cat /run/frr/log").contains(&format!("label: {label}"));
    assert!(!pathd_has(30077));

    // The tap label is in the SRGB of the node that reads it.
    let tap = controller.ask("tap add --policy gold-dynamic --at r3 --to m");
    assert_eq!(
        (&tap["labels"], &tap["fault"], &tap["headend"]),
        (&json!([16003, 30077, 30004]), &Value::Null, &json!("r1"))
    );
    assert!(pathd_has(30077));
    assert!(
        controller
            .refusal("tap add --policy gold-dynamic --at r2 --to m")
            .contains("it needs 5 SIDs, and r1 can impose 4")
    );
    assert!(controller.refusal("tap add --policy fixed-own --at r2 --to m").contains("has not delegated"));
    assert!(controller.refusal("tap add --from r1 --match tcp --at r2 --to m").contains("not which packets take it"));
    assert!(controller.refusal("tap add --from r1 --policy gold --at r2 --to m").contains("r1 has no path `gold`"));
    assert_eq!(controller.ask("tap add --policy by-r3 --at r2 --to m")["labels"], json!([16002, 16077, 16003, 30004]));
    assert_eq!(controller.ask("tap remove 2")["labels"], json!([16003, 30004]));

    // The path as it was outlives the controller.
    drop(controller);
    let controller = router.controller("pce", file, "");
    until("the tap is in place again", || controller.rows("taps").first().is_some_and(|tap| tap["fault"].is_null()));
    assert_eq!(labels(&controller, "gold-dynamic"), json!([16003, 30077, 30004]));
    let removed = controller.ask("tap remove 1");
    assert_eq!((&removed["labels"], &removed["fault"]), (&json!([16004]), &Value::Null));

    // A tap of the file that cannot be made costs the path nothing, and a new colour makes the path anew.
    let changed = file.replace("color: 20", "color: 21")
        + "taps: [{ policy: by-r3, at: r2, to: m }, { policy: by-r3, at: r3, to: m }]";
    router.place.write("pce.yaml", changed);
    controller.process.signal(Signal::HUP);
    until("it has the new colour", || {
        router.vtysh(&["show sr-te policy"]).split_whitespace().filter(|word| word.starts_with('2')).eq(["21"])
    });
    until("it has the tap that fits", || labels(&controller, "by-r3") == json!([16002, 16077, 16003, 30004]));
    assert!(
        controller
            .rows("pcep")
            .iter()
            .any(|row| row["fault"].as_str().is_some_and(|fault| fault.contains("left out: it needs 5 SIDs")))
    );

    router.place.write("pce.yaml", file.replace("  by-r3:", "  # by-r3:"));
    controller.process.signal(Signal::HUP);
    until("the file's policy has gone", || !router.vtysh(&["show sr-te policy detail"]).contains("by-r3"));
}
