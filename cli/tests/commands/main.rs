//! The commands that finish by themselves, run as a user runs them.

mod import;
mod starting;

use std::fs;
use std::path::Path;
use std::process::Command;

use segscope_routing::capture;
use serde_json::{Value, json};
use tempfile::TempDir;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples");

struct Ran {
    status: i32,
    out: String,
    err: String,
}

impl Ran {
    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}{}", self.out, self.err))
    }

    #[track_caller]
    fn fails_with(&self, status: i32, words: &str) {
        assert!(self.status == status && self.err.contains(words), "{}: {}", self.status, self.err);
    }
}

/// With nothing on PATH. A word that starts with `@` is a file among the examples.
fn segscope(dir: &Path, line: &str) -> Ran {
    let words =
        line.split(' ').map(|word| word.strip_prefix('@').map_or(word.into(), |file| format!("{EXAMPLES}/{file}")));
    let output =
        Command::new(env!("CARGO_BIN_EXE_segscope")).args(words).current_dir(dir).env("PATH", "").output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { status: output.status.code().unwrap(), out, err }
}

fn scratch() -> TempDir {
    tempfile::tempdir().unwrap()
}

fn frames(path: &Path) -> usize {
    capture::read(&fs::read(path).unwrap(), &mut Vec::new()).unwrap().len()
}

#[test]
fn the_demo_fits_a_screen_and_its_next_steps_work() {
    let dir = scratch();
    let demo = segscope(dir.path(), "demo");
    assert_eq!((demo.status, &*demo.err), (0, ""));
    assert!(demo.out.lines().count() < 24 && demo.out.lines().all(|line| line.chars().count() <= 80), "{}", demo.out);
    for step in demo.out.lines().filter_map(|line| line.trim().strip_prefix("segscope ")) {
        assert_eq!(segscope(&dir.path().join("segscope-demo"), step).status, 0, "{step}");
    }
    assert_eq!(frames(&dir.path().join("segscope-demo/walked/monitor-1.pcap")), 2);

    let report = segscope(dir.path(), "demo --json").json();
    let column = |rows: &Value, key| rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect::<Value>();
    assert_eq!(column(&report["tap"]["copies"], "tapped_at"), json!(["r2", "r3"]));
    assert_eq!(column(&report["trace"]["hops"], "port"), json!([2, 5, 6, 3, 4, 10]));
}

#[test]
fn walk_writes_what_arrived_and_says_why_the_rest_did_not() {
    let dir = scratch();
    let walk =
        |rest: &str| segscope(dir.path(), &format!("walk @microtap.yaml --packets segscope-demo/sent.pcap {rest}"));
    let files =
        || fs::read_dir(dir.path().join("a/b")).unwrap().map(|entry| entry.unwrap().file_name()).collect::<Vec<_>>();
    segscope(dir.path(), "demo");
    assert_eq!(walk("--from src --out a/b").status, 0);
    assert_eq!((files().len(), frames(&dir.path().join("a/b/dst.pcap"))), (3, 2));

    fs::write(
        dir.path().join("a/b/monitor-2.pcap"),
        include_bytes!("../../../examples/captures/linux-srh-end-3hops.pcap"),
    )
    .unwrap();
    let outsider = walk("--from outsider --out a/b --json");
    assert_eq!(outsider.status, 0);
    assert_eq!(
        outsider.json()["packets"][1]["steps"],
        json!([{ "node": "r1", "copy": false, "event": "dropped", "reason": "edge_sid" }])
    );
    assert!(!dir.path().join("a/b/src.pcap").exists());
    assert_eq!(frames(&dir.path().join("a/b/monitor-2.pcap")), 9, "another program's file stays");

    walk("--from scr --out a").fails_with(1, "did you mean `src`");
    walk("--from src --out a --switch bmv2").fails_with(1, "p4lang-bmv2");
    segscope(dir.path(), "walk @microtap.yaml --packets @microtap.yaml --from src --out a").fails_with(1, "not a pcap");
    fs::copy(dir.path().join("segscope-demo/sent.pcap"), dir.path().join("dst.pcap")).unwrap();
    segscope(dir.path(), "walk @microtap.yaml --packets dst.pcap --from src --out .")
        .fails_with(1, "overwrite the input");
    assert_eq!(frames(&dir.path().join("dst.pcap")), 3);
}

#[test]
fn check_gives_lines() {
    let dir = scratch();
    for example in ["microtap", "testbed", "diamonds", "frr-lab"] {
        let checked = segscope(dir.path(), &format!("check @{example}.yaml --json"));
        assert_eq!((checked.status, checked.json()), (0, json!({ "errors": [], "warnings": [] })));
    }
    fs::write(dir.path().join("bad.yaml"), "version: 1\nnodes:\n  a: { locater: fc00:0:1::/48 }\n").unwrap();
    segscope(dir.path(), "check bad.yaml").fails_with(1, "bad.yaml:3: error: unknown key `locater`");
    let checked = segscope(dir.path(), "check bad.yaml --json");
    assert_eq!((checked.status, &checked.json()["errors"][0]["line"]), (1, &json!(3)));
    let keyed = "version: 1\nnodes: { a: { locator: fc00:0:1::/48 } }\nstamp: { key_file: absent }";
    fs::write(dir.path().join("keyed.yaml"), keyed).unwrap();
    let checked = segscope(dir.path(), "check keyed.yaml --json");
    assert_eq!(
        (checked.status, &checked.json()["warnings"][0]["message"]),
        (0, &json!("the `key_file` absent does not exist"))
    );
    segscope(dir.path(), "check missing.yaml").fails_with(1, "cannot read missing.yaml");
    segscope(dir.path(), "check").fails_with(2, "Usage");
}

#[test]
fn a_plan_depends_on_the_network_alone() {
    let dir = scratch();
    let file = fs::read_to_string(format!("{EXAMPLES}/microtap.yaml")).unwrap();
    let respelt =
        format!("\u{feff}# Longer by a line.\n{file}").replace("cafe", "CAFE").replace("0x0", "").replace('\n', "\r\n");
    fs::write(dir.path().join("other.yaml"), respelt.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let plan = segscope(dir.path(), "plan @microtap.yaml").out;
    assert!(plan.contains("my_sid sid=2001:cafe:200:50c::/64 -> end_tap("));
    assert_eq!(segscope(dir.path(), "plan other.yaml").out, plan);

    fs::write(dir.path().join("small.yaml"), file + "profile: { tables: { routes_ipv6: 8 } }").unwrap();
    segscope(dir.path(), "plan small.yaml --node r2").fails_with(0, "route_ipv6 is too small for r2");
    segscope(dir.path(), "plan small.yaml --node r9").fails_with(1, "no node `r9`");
}

#[test]
fn show_has_its_fixed_keys() {
    let dir = scratch();
    let row = |line: &str, key: &str, value: Value| {
        segscope(dir.path(), line).json().as_array().unwrap().iter().find(|row| row[key] == value).unwrap().clone()
    };
    let route = row(
        "show routes --node r2 --json --capture @captures/frr10-isis-srv6-flexalgo.pcap",
        "prefix",
        json!("fcbb:bb00:4::/48"),
    );
    assert_eq!(route["next_hops"], json!([{ "via": "r3" }, { "via": "r5" }]));
    let labels = "show labels --node r2 --json --capture @captures/frr-isis-sr-mpls.pcap";
    assert_eq!(
        row(labels, "label", json!(16004))["next_hops"],
        json!([{ "via": "r3", "out": 30004 }, { "via": "r5", "out": 16004 }])
    );
    assert_eq!(row(labels, "label", json!(16001))["next_hops"], json!([{ "via": "r1", "out": "pop" }]));
    assert_eq!(
        row("show taps --json --network @microtap.yaml", "at", json!("r3"))["segments"],
        json!(["2001:cafe:200:50c:300:50c:4:0"])
    );
    assert_eq!(row("show sids --json --network @microtap.yaml", "sid", json!("2001:cafe:4:f100::"))["node"], "r4");
    assert_eq!(
        row("show nodes --json --network @microtap.yaml", "name", json!("r2"))["neighbors"],
        json!(["r1", "r3", "r5"])
    );
    assert_eq!(
        row("show tables --json --network @microtap.yaml --node r1", "table", json!("policy_ipv4"))["entries"],
        1
    );

    segscope(dir.path(), "show routes --capture @captures/linux-srh-end-3hops.pcap")
        .fails_with(1, "cannot give the topology");
    segscope(dir.path(), "show taps --capture x.pcap").fails_with(2, "--network");
}

#[test]
fn generate_follows_the_files_profile() {
    let dir = scratch();
    assert_eq!(segscope(dir.path(), "generate @testbed.yaml --target bmv2 --out p4").status, 0);
    assert!(dir.path().join("p4/segscope.p4").exists() && dir.path().join("p4/include/microtap.p4").exists());
    assert!(!dir.path().join("p4/include/tsf.p4").exists());
    segscope(dir.path(), "generate --out p4 --compile").fails_with(1, "p4lang-p4c");
    segscope(dir.path(), "generate --target tofino2 --out p4 --compile").fails_with(1, "open-p4studio");
    assert!(fs::read_to_string(dir.path().join("p4/segscope.p4")).unwrap().contains("#include <t2na.p4>"));
    segscope(dir.path(), "demo --target tofino --switch bmv2").fails_with(1, "BMv2 cannot run the program for tofino");
}

#[test]
fn every_command_has_an_example() {
    for command in [
        "demo",
        "check",
        "generate",
        "plan",
        "show",
        "walk",
        "run",
        "switch",
        "lab",
        "exec",
        "link",
        "tap",
        "capture",
        "trace",
        "collect",
        "measure",
        "reflect",
        "init",
        "import",
        "doctor",
        "completions",
        "man",
    ] {
        assert!(
            segscope(Path::new("."), &format!("{command} --help")).out.contains(&format!("\n  segscope {command} ")),
            "{command}"
        );
    }
}

#[test]
fn switch_names_what_keeps_it_from_starting() {
    let dir = scratch();
    fs::write(dir.path().join("top.p4"), "#include <v1model.p4>\n#include \"part.p4\"\n").unwrap();
    fs::write(dir.path().join("part.p4"), "\n\nheader h { varbit<8> v; }\n").unwrap();
    segscope(dir.path(), "switch top.p4 -- --cpu-port 255")
        .fails_with(1, "part.p4:3: the embedded switch does not support the type `varbit`");
    segscope(dir.path(), "switch --no-p4 -i 1@no-such-port").fails_with(1, "cannot open the interface no-such-port");
    segscope(dir.path(), "switch -i 1@a -i 1@b").fails_with(1, "port 1 is given twice");
    segscope(dir.path(), "switch --cpu-port 6 --recirculation-port 6").fails_with(1, "port 6 is given twice");
    segscope(dir.path(), "switch -i veth1").fails_with(2, "1@veth1");
}

#[test]
fn show_says_where_each_fact_came_from_and_why_a_sid_is_not_installed() {
    let dir = scratch();
    let show = |line: &str| segscope(dir.path(), &format!("show {line} --json")).json();
    // FRR's own table has these for 192.0.2.4 at 192.0.2.2.
    let label = &show("labels --capture @captures/frr-ospf-sr-mpls.pcap --node 192.0.2.2")[2];
    let next_hops = json!([{ "via": "192.0.2.3", "out": 30004 }, { "via": "192.0.2.5", "out": 16004 }]);
    assert_eq!((&label["label"], &label["next_hops"]), (&json!(16004), &next_hops));
    let peers = show("peers --capture @captures/gobgp-bgp-ls-sr-mpls.pcap");
    assert_eq!(
        peers,
        json!([{ "protocol": "BGP", "name": "127.0.0.1", "nodes": ["r1", "r2", "r3", "r4", "r5", "r6"] }])
    );
    assert_eq!(
        show("labels --capture @captures/frr10-isis-srv6-flexalgo.pcap --node r2 --algorithm 128")[0]["label"],
        16201
    );

    let file = "version: 1\nnodes: { edge: { address: 192.0.2.4 } }\nmonitors: { m: { at: edge/9, sid_index: 2 } }";
    fs::write(dir.path().join("net.yaml"), file).unwrap();
    let sids = show("sids --network net.yaml --capture @captures/frr-ospf-sr-mpls.pcap --node edge");
    let source_of = |behavior: &str| {
        sids.as_array().unwrap().iter().find(|sid| sid["behavior"] == behavior).unwrap()["source"].clone()
    };
    assert_eq!([source_of("Prefix-SID"), source_of("MicroTap-SID")], ["OSPFv2", "file"]);

    let file = "version: 1\nnodes: { a: { sid_index: 1, srgb: 100-109, address: 10.0.0.1 }, b: { sid_index: 50, address: 10.0.0.2 } }";
    fs::write(dir.path().join("net.yaml"), format!("{file}\nlinks: [{{ between: [a/1, b/1] }}]")).unwrap();
    let sids = show("sids --network net.yaml --node a");
    let last = sids.as_array().unwrap().last().unwrap();
    assert_eq!(
        json!([last["sid"], last["installed"], last["why"]]),
        json!(["index 50", false, "its index is beyond the SRGB of a"])
    );
}
