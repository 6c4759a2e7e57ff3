//! `collect`, on probes that scapy built, with real VictoriaMetrics, and in a lab.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::SystemTime;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::lab::{self, MICROTAP, can_run};
use crate::process::{Place, Process, has, until};

/// A folder with microtap.yaml and the pcaps, which begin at this second. `None` if scapy is missing.
pub(crate) fn with_pcaps(start: u64) -> Option<Place> {
    let Some(python) = std::env::var_os("SEGSCOPE_TEST_PYTHON") else {
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED a test with scapy: SEGSCOPE_TEST_PYTHON is not set; scripts/test sets it"
        );
        return None;
    };
    let (place, script) = (Place::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/live/scapy_packets.py"));
    let output = Command::new(python).args([script, &start.to_string()]).current_dir(place.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    place.write("net.yaml", MICROTAP);
    Some(place)
}

/// The one whose name is this, and that has these tags.
#[track_caller]
fn series<'a>(result: &'a Value, name: &str, tags: Value) -> &'a Value {
    let is_it = |row: &&Value| {
        row["name"] == name && tags.as_object().unwrap().iter().all(|(key, tag)| row["tags"][key] == *tag)
    };
    result["series"].as_array().unwrap().iter().find(is_it).unwrap_or_else(|| panic!("no {name} in {result:#}"))
}

#[test]
fn the_shapes_of_vpp_and_linux_are_read_from_any_capture() {
    let Some(place) = with_pcaps(1_700_000_000) else { return };
    for file in ["probes.pcap", "tagged.pcapng", "cooked.pcap"] {
        let said =
            place.stdout(&format!("collect --network net.yaml -r {file} --store {file}.db --clock-error 0s --json"));
        let result: Value = serde_json::from_str(&said).unwrap();
        assert_eq!([&result["probes"], &result["lost"], &result["ignored"]], [39, 1, 1], "{file}");
        for (from, truth, load) in [("r1", 1000.0, 2.0), ("r2", 4000.0, 6.0), ("r3", 2000.0, 0.0)] {
            let delay = series(&result, "hop_delay_us", json!({ "from": from }));
            let [min, max, error] = ["min", "max", "error"].map(|key| delay[key].as_f64().unwrap());
            assert!(delay["count"] == 39 && truth - error <= min && max <= truth + error && error <= 65.536, "{delay}");
            assert_eq!(series(&result, "hop_load", json!({ "from": from }))["mean"], load);
        }
        for (trace, lost) in [("session 1", 0.05), ("session 2", 0.0)] {
            assert_eq!(series(&result, "trace_loss", json!({ "trace": trace }))["mean"], lost);
            assert_eq!(
                series(&result, "path_delay_us", json!({ "trace": trace, "path": "r1/2 r2/3 r3/4 r4" }))["max"],
                7000.0
            );
        }
    }

    // With no --store it is the network file's own, which `show` finds.
    assert!(place.refusal("show paths --network net.yaml").contains("nothing has been stored"));
    assert!(place.stdout("collect --network net.yaml -r probes.pcap").contains("39 probes, 1 lost"));
    let paths = place.show("paths --network net.yaml --at 2023-11-14T22:13:21Z");
    assert_eq!((paths.len(), &paths[0]["nodes"]), (2, &json!(["r1", "r2", "r3", "r4"])));
    assert_eq!(place.show("paths --network net.yaml --at 2023-11-14T22:13:19Z"), [Value::Null; 0]);

    let whole = std::fs::read(place.path("probes.pcap")).unwrap();
    place.write("half.pcap", &whole[..whole.len() / 2]);
    for (options, cause) in [
        ("-r half.pcap --store half.db", "cut off or damaged after frame"),
        ("-r net.yaml", "neither pcap nor pcapng"),
        ("-r probes.pcap --store net.yaml", "not a database"),
        ("-r probes.pcap --export localhost:8428", "must be like http://"),
        ("-r probes.pcap west", "there is no collector `west`"),
    ] {
        assert!(place.refusal(&format!("collect --network net.yaml {options}")).contains(cause), "{options}");
    }
    assert_eq!(place.show("paths --store half.db").len(), 2, "what was read before the damage is kept");
    assert!(place.stdout("collect --network net.yaml -r cut.pcap --store cut.db").contains("other packets ignored"));
}

fn get(server: SocketAddr, path: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(server).ok()?, String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").ok()?;
    stream.read_to_string(&mut answer).ok()?;
    Some(answer.split_once("\r\n\r\n")?.1.to_owned())
}

/// Every value of the series with this name whose other tags are as given.
fn exported(server: SocketAddr, name: &str, (key, tag): (&str, &str)) -> Vec<f64> {
    get(server, "/internal/force_flush");
    let lines = get(server, &format!("/api/v1/export?match[]={name}")).unwrap_or_default();
    let rows = lines
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .filter(|row| row["metric"][key] == tag);
    rows.flat_map(|row| serde_json::from_value::<Vec<f64>>(row["values"].clone()).unwrap()).collect()
}

#[test]
fn victoria_metrics_gets_what_was_buffered_while_it_was_down() {
    let start = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() - 600;
    let Some(place) = with_pcaps(start).filter(|_| has("victoria-metrics", "the export")) else { return };
    // Until the real one starts, this one hangs up on every request.
    let down = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = down.local_addr().unwrap();
    let line = format!("collect --network net.yaml --interval 1s --json --export http://{server}");
    let mut command = place.command(&format!("{line} -r -").split(' ').collect::<Vec<_>>());
    command.stdin(Stdio::piped());
    let mut collector = Process::start(command);
    let mut input = collector.input();
    input.write_all(&std::fs::read(place.path("probes.pcap")).unwrap()).unwrap();
    drop(down.accept().unwrap());
    drop(down);
    collector.says("cannot export to 127.0.0.1");

    let small = place.output(&format!("{line} -r probes.pcap --export-buffer 1KB"));
    let counts: Value = serde_json::from_slice(&small.stdout).unwrap();
    assert_eq!((small.status.code(), &counts["dropped"], &counts["exported"]), (Some(1), &counts["stored"], &json!(0)));

    let mut command = Command::new("victoria-metrics");
    command.arg(format!("-httpListenAddr={server}")).arg("-storageDataPath").arg(place.path("vm"));
    let _server = Process::start(command);
    collector.says("takes lines again; 0 were dropped");
    drop(input);
    assert!(collector.wait().success());
    let total = |name, tag| exported(server, name, tag).iter().sum::<f64>();
    until("all 39 probes can be queried", || total("segscope_hop_delay_us_count", ("from", "r2")) == 39.0);
    until("so can the loss", || total("segscope_trace_loss_count", ("trace", "session 1")) == 20.0);
    until("and the rest", || {
        let sums = [
            total("segscope_trace_loss_sum", ("trace", "session 1")),
            total("segscope_path_delay_us_sum", ("path", "r1/2 r2/3 r3/4 r4")),
        ];
        sums == [1.0, 39.0 * 7000.0] && exported(server, "segscope_hop_load_mean", ("from", "r2")) == [6.0; 3]
    });
}

#[test]
fn each_sink_sends_to_its_own_collector() {
    if !can_run("collectors in a lab", &[]) {
        return;
    }
    let more = "collectors: { east: { host: dst, sinks: [r3, r4] }, west: { address: 2001:db8:1::2, sinks: r6 } }
traces: { mesh: { from: r5, to: [r2, r4, r6], rate: 20, flows: 8 } }";
    let place = Place::new();
    let _lab = lab::start(&place, &format!("{MICROTAP}{more}"), "");
    let collect = |host: &str, options: &str| {
        let mut collector =
            place.start(&format!("exec {host} -- {} collect --network net.yaml {options}", crate::process::SEGSCOPE));
        collector.says("ready: listening");
        collector
    };
    let collectors = [collect("dst", "east --store east.db"), collect("src", "-i eth0 --store west.db")];
    let sinks = |options: &str| {
        let rows = serde_json::from_slice::<Vec<Value>>(&place.output(&format!("show paths --json{options}")).stdout);
        rows.unwrap_or_default()
            .iter()
            .map(|row| format!("{} {}", row["trace"], row["to"]).replace('"', ""))
            .collect::<std::collections::BTreeSet<_>>()
    };
    for (options, sink) in [(" --store east.db", "mesh r4"), (" --store west.db", "mesh r6"), ("", "mesh r2")] {
        until(sink, || sinks(options) == [sink.to_owned()].into());
    }
    assert!(place.stdout("trace r1 r4 --count 8").starts_with("r1 to r4: 1 path, as the IGP predicts"));
    for mut collector in collectors {
        collector.signal(Signal::TERM);
        assert!(collector.wait().success() && collector.says(" probes, ").contains("kept in"));
    }
}
