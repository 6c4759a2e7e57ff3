//! Hooks, and templates that the user has replaced.

use std::fs;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};
use segscope_codegen::{Profile, Target, generate};
use tempfile::TempDir;

use crate::{MICROTAP, plain_v4};

on_every_rig!(each_hook_sees_the_packet_at_its_own_stage);

fn folder(files: &[(&str, &str)]) -> TempDir {
    let dir = TempDir::new().unwrap();
    for (path, text) in files {
        fs::create_dir_all(dir.path().join(path).parent().unwrap()).unwrap();
        fs::write(dir.path().join(path), text).unwrap();
    }
    dir
}

fn each_hook_sees_the_packet_at_its_own_stage(rig: Rig) {
    let dropping = |control: &str, headers: &str, when: &str| {
        format!(
            "control {control}(inout {headers} hdr, inout metadata_t meta) {{
                apply {{ if ({when}) {{ meta.drop = Drop.HOOK; }} }}
            }}"
        )
    };
    // Each router takes one off the TTL, and port N leads to router N.
    let dir = folder(&[
        (
            "hooks/before_ingress.p4",
            &dropping("BeforeIngress", "headers_t", "hdr.ipv4.isValid() && hdr.ipv4.ttl == 10"),
        ),
        (
            "hooks/after_ingress.p4.hbs",
            &dropping(
                "AfterIngress",
                "headers_t",
                "hdr.ipv4.isValid() && hdr.ipv4.ttl == {{add 10 10}} && meta.egress_port == 4",
            ),
        ),
        ("hooks/after_egress.p4", &dropping("AfterEgress", "egress_headers_t", "hdr.outer_ipv6.isValid()")),
    ]);
    let mut net = Net::start(&format!("{MICROTAP}profile: {{ templates: {} }}", dir.path().display()), rig);
    for (ttl, end) in [(11, "r2 drop hook"), (23, "r3 drop hook"), (22, "dst")] {
        assert_eq!(net.send("src", &V4 { ttl, ..plain_v4() }).ends(), [end], "{ttl}");
    }
    let steered = v4("10.0.1.2", "10.0.4.2", tcp(443));
    assert_eq!(net.send("src", &steered).ends(), ["r1 drop hook"]);
}

fn program(files: &[(&str, &str)]) -> Result<String, String> {
    let (dir, mut profile) = (folder(files), Profile::default());
    profile.templates = Some(dir.path().into());
    generate(&profile, Target::Bmv2).map(|program| program.inlined()).map_err(|error| error.to_string())
}

#[test]
fn a_template_is_replaced_and_a_mistake_is_named() {
    let replaced = program(&[("routing.p4.hbs", "\u{feff}// {{tables.sids}} SIDs\r\n"), ("README.md", "")]).unwrap();
    assert!(replaced.contains("\n// 1024 SIDs\n") && !replaced.contains("control Route("));
    for (file, words) in [
        (("before_ingress.p4", ""), "did you mean hooks/before_ingress.p4?"),
        (("routing.p4", ""), "did you mean routing.p4.hbs?"),
        (("hooks/after_egress.p4", "control Mine() {}"), "must declare `control AfterEgress`"),
        (("routing.p4.hbs", "{{tabels}}"), "routing.p4.hbs: "),
        (("routing.p4.hbs", "\n\n{{#if}"), ":3:6"),
        (("partials.hbs", "\n{{#if}"), "partials.hbs: "),
        (("notes.txt", ""), "holds no hook and no template"),
    ] {
        let error = program(&[file]).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
