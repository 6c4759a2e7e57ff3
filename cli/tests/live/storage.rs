//! The disk is full or read-only, a database is damaged, or the clock is set.

use std::fs;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use segscope_bmv2_tests::Rig;
use segscope_telemetry::utc_now;

use crate::lab::can_run;
use crate::process::{Process, SEGSCOPE, has, until};
use crate::taps::rows;
use crate::testbed::{BY_B, TRIANGLE, Testbed};

const RUN: &str = "run net.yaml --interval 1s";
const ADD: &str = "tap add --at a --to m --policy web";

fn start() -> Testbed {
    Testbed::start(&format!("{TRIANGLE}measurements: {{ across: {{ from: a, to: d }} }}"), Rig::V1MODEL)
}

/// The mount is its alone, and ends with it.
fn run_after_mounting(testbed: &Testbed, mount: &str) -> Process {
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", &format!("mkdir -p state && mount {mount} state && exec {SEGSCOPE} {RUN}")]);
    let model = testbed.place.command(&[]);
    command.current_dir(testbed.place.path("")).envs(model.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let mut controller = Process::start(command);
    controller.ready("a b d");
    controller
}

fn has_stored(testbed: &Testbed) -> u64 {
    let stored = || testbed.place.show("collector")[0]["stored"].as_u64().unwrap();
    until("points are stored", || stored() > 0);
    stored()
}

#[test]
fn a_full_disk_loses_nothing_that_was_stored() {
    if !can_run("a full disk", &["unshare", "mount"]) {
        return;
    }
    let testbed = start();
    let (controller, place) = (run_after_mounting(&testbed, "-t tmpfs -o size=4m none"), &testbed.place);
    place.stdout(ADD);
    has_stored(&testbed);
    let filler = format!("/proc/{}/cwd/state/filler", controller.id());
    fs::write(&filler, vec![0; 4 << 20]).unwrap_err();

    assert!(place.refusal("tap add --at b --to m --policy web").contains("disk is full"));
    until("the collector says so", || place.show("collector")[0]["fault"].to_string().contains("disk is full"));
    assert!(!controller.said("disk is full").is_empty() && !place.show("series").is_empty());
    testbed.flows(BY_B);

    let stored = has_stored(&testbed);
    fs::remove_file(filler).unwrap();
    place.stdout("tap add --at b --to m --policy web");
    until("it stores again", || has_stored(&testbed) > stored);
    assert_eq!(rows(place, "log").len(), 2);
}

#[test]
fn read_only_databases_keep_their_taps() {
    if !can_run("a read-only disk", &["unshare", "mount"]) {
        return;
    }
    let testbed = start();
    let first = testbed.run(RUN);
    testbed.place.stdout(ADD);
    has_stored(&testbed);
    drop(first);

    let controller = run_after_mounting(&testbed, "--bind -o ro state");
    testbed.flows(BY_B);
    assert!(testbed.place.refusal("tap remove 1").contains("readonly database"));
    assert_eq!(rows(&testbed.place, "list").iter().filter(|tap| tap["id"] == 1 && tap["fault"].is_null()).count(), 1);
    until("it says why it stores nothing", || !controller.said("the store ").is_empty());
}

#[test]
fn damaged_databases_stop_no_forwarding_and_are_left_alone() {
    let testbed = start();
    let mut first = testbed.run(RUN);
    testbed.place.stdout(ADD);
    has_stored(&testbed);
    first.signal(rustix::process::Signal::TERM);
    first.wait();

    let files = fs::read_dir(testbed.place.path("state")).unwrap().map(|entry| entry.unwrap().path());
    let damage = |path| {
        let mut bytes = fs::read(&path).unwrap();
        bytes.iter_mut().skip(100).for_each(|byte| *byte = 0xa5);
        fs::write(&path, &bytes).map(|()| (path, bytes)).unwrap()
    };
    let damaged: Vec<_> = files.filter(|path| path.extension().is_some_and(|it| it == "db")).map(damage).collect();
    assert_eq!(damaged.len(), 2);

    let mut controller = testbed.run(RUN);
    assert!(
        controller.says("the database ").contains("malformed") && controller.says("the store ").contains("malformed")
    );
    assert!(testbed.place.refusal(ADD).contains("malformed"));
    assert!(damaged.iter().all(|(path, bytes)| fs::read(path).unwrap() == *bytes));
    let typed = format!("run net.yaml --database {}", damaged[0].0.display());
    assert!(testbed.place.refusal(&typed).contains("cannot be used"));
}

#[test]
fn a_step_of_the_clock_stops_nothing_and_deletes_nothing() {
    const YEAR: i64 = 365 * 86400;
    if !has("cc", "a step of the clock") {
        return;
    }
    let watched = "measurements: { across: { from: a, to: d } }\ntraces: { way: { from: a, to: d } }";
    let testbed = Testbed::start(&format!("{TRIANGLE}{watched}"), Rig::V1MODEL);
    let (place, library) = (&testbed.place, testbed.place.path("clock.so"));
    place.write("clock.c", include_str!("stepped_clock.c"));
    assert!(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-o"])
            .args([&library, &place.path("clock.c")])
            .status()
            .unwrap()
            .success()
    );
    let start = || {
        let mut command = place.command(&Vec::from_iter(RUN.split(' ')));
        command.env("LD_PRELOAD", &library);
        let mut controller = Process::start(command);
        controller.ready("a b d");
        controller
    };
    let step_to = |seconds: i64| {
        place.write("next", seconds.to_string());
        fs::rename(place.path("next"), place.path("step")).unwrap();
    };
    // Gives the subject for an interval in which the trace and the session lost nothing. A session's points come late.
    let measures_at = |step: i64| {
        let mut subject = String::new();
        until("it measures by the new time", || {
            let Some(latest) = place.show("series").first().map(|row| row["time"].clone()) else { return false };
            let time = humantime::parse_rfc3339(latest.as_str().unwrap()).unwrap() - Duration::from_secs(3);
            subject = format!("series --at {}", humantime::format_rfc3339(time));
            let ahead = time.duration_since(UNIX_EPOCH).unwrap().as_secs_f64() - utc_now().as_secs_f64();
            let rows = place.show(&subject);
            let is_whole =
                |name| rows.iter().any(|row| row["name"] == name && row["max"] == 0.0 && row["step_s"].is_null());
            (ahead - step as f64).abs() < 3600.0 && is_whole("trace_loss") && is_whole("stamp_loss")
        });
        subject
    };
    let first = start();
    place.stdout(ADD);
    let (oldest, from) = (measures_at(0), testbed.now());
    let is_kept = || place.show(&oldest).iter().any(|row| row["name"] == "trace_loss" && row["step_s"].is_null());
    drop(first);

    step_to(YEAR);
    let mut controller = start();
    measures_at(YEAR);
    assert!(is_kept());
    for (step, said) in [(2 * YEAR, "+31536000 s"), (-YEAR, "-94608000 s")] {
        step_to(step);
        assert!(controller.says("clock was set").contains(said));
        measures_at(step);
        assert!(is_kept());
    }
    assert!(place.show("collector")[0]["lost"].as_u64().unwrap() < 1000);
    assert!(rows(place, "list").iter().any(|tap| tap["id"] == 1));
    testbed.lost_nothing_since(from);
}
