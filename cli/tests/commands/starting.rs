//! What a newcomer runs first.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::{scratch, segscope};

#[test]
fn init_writes_a_file_whose_next_steps_work_and_overwrites_none() {
    let dir = scratch();
    let made = segscope(dir.path(), "init");
    let steps: Vec<_> = made.out.lines().filter_map(|line| line.trim().strip_prefix("segscope ")).collect();
    assert_eq!((made.status, steps.len()), (0, 3));
    for step in steps {
        let ran = segscope(dir.path(), step);
        assert_eq!((ran.status, &*ran.err), (0, ""), "{step}");
    }
    let file = dir.path().join("network.yaml");
    let with_switch = fs::read_to_string(&file).unwrap().replace("# switch:", "switch:");
    fs::write(&file, &with_switch).unwrap();
    assert_eq!(segscope(dir.path(), "check network.yaml").status, 0);

    segscope(dir.path(), "init").fails_with(1, "network.yaml exists already");
    assert_eq!(fs::read_to_string(&file).unwrap(), with_switch);
    segscope(dir.path(), "init no/such.yaml").fails_with(1, "cannot write no/such.yaml");
    assert!(segscope(dir.path(), "init it's;x").out.contains(r"segscope check 'it'\''s;x'"));
}

#[test]
fn doctor_finds_what_is_on_path_and_names_the_package_of_what_is_not() {
    let dir = scratch();
    std::os::unix::fs::symlink("/bin/sh", dir.path().join("tshark")).unwrap();
    let mut doctor = Command::new(env!("CARGO_BIN_EXE_segscope"));
    let output = doctor.args(["doctor", "--json"]).env("PATH", dir.path()).output().unwrap();
    let rows: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    let row = |name: &str| rows.iter().find(|row| row["name"] == name).unwrap();
    let present = ["tshark", "p4c-bm2-ss", "bf-p4c", "namespaces"].map(|name| &row(name)["present"]);
    assert_eq!(json!(present), json!([true, false, false, false]));
    assert!(row("simple_switch_grpc")["why"].as_str().unwrap().contains("p4lang-bmv2"));
    assert!(output.status.success() && segscope(dir.path(), "doctor").out.contains("p4lang-p4c"));
}

#[test]
fn bash_completes_a_flag_and_each_command_has_a_man_page() {
    let dir = scratch();
    let script = segscope(dir.path(), "completions bash").out
        + "COMP_WORDS=(segscope tap add --pol) COMP_CWORD=3; _segscope segscope --pol add; echo ${COMPREPLY[@]}";
    fs::write(dir.path().join("try"), script).unwrap();
    assert_eq!(Command::new("bash").arg(dir.path().join("try")).output().unwrap().stdout, b"--policy\n");

    assert_eq!(segscope(dir.path(), "man --out pages").status, 0);
    let page = fs::read_to_string(dir.path().join("pages/segscope-tap-add.1")).unwrap();
    assert!(page.contains(r"\-\-policy") && !dir.path().join("pages/segscope-extcap.1").exists());
    segscope(dir.path(), "man --out try").fails_with(1, "cannot write the man pages to try");
}
