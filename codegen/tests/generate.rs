use std::io::Write;
use std::path::Path;

use segscope_codegen::{Compiler, generate};
use segscope_p4src::{Feature, Profile, Target};

/// The programs of all targets, end to end.
fn text(profile: &Profile) -> String {
    Target::ALL.iter().map(|target| generate(profile, *target).unwrap().inlined()).collect()
}

fn compiler() -> Option<Compiler> {
    // Past the test harness, which would hide it.
    let skip = |_: &_| std::io::stderr().write_all(b"SKIPPED a test of the P4: p4c-bm2-ss is not on PATH\n").unwrap();
    Compiler::find().inspect_err(skip).ok()
}

fn without(off: Feature) -> Profile {
    let bring_it: &[Feature] = match off {
        Feature::Srv6 => &[Feature::Tsf, Feature::OFlag],
        Feature::SrMpls => &[Feature::Mna],
        // Either has timestamps.
        Feature::Tsf => &[Feature::Mna],
        _ => &[],
    };
    let kept = |f: &Feature| *f != off && !bring_it.contains(f);
    Profile::with_features(Feature::ALL.iter().copied().filter(kept))
}

#[test]
fn the_checked_in_programs_are_current() {
    for target in Target::ALL {
        let name = target.name();
        let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../p4src/generated").join(name);
        let program = generate(&Profile::default(), *target).unwrap();
        let fix = format!("run `cargo run -- generate --target {name} --out p4src/generated/{name}`");
        for (path, text) in program.files() {
            assert!(std::fs::read_to_string(dir.join(path)).is_ok_and(|file| file == text), "{path} is stale: {fix}");
        }
        assert_eq!(std::fs::read_dir(dir.join("include")).unwrap().count() + 1, program.files().count(), "{fix}");
    }
}

#[test]
fn a_feature_that_is_off_leaves_no_trace() {
    let words: [(Feature, &[&str]); 8] = [
        (Feature::Srv6, &["srh", "outer_segments", "csid", "my_sid", "behavior"]),
        (Feature::SrMpls, &["hdr.mpls", "label_t", "popped", "swap"]),
        (Feature::MicroTap, &["tap", "tid_2", "fan_out", "ioam", "snap"]),
        (Feature::PathTracing, &["mcd", "trace_", "tx_clock"]),
        (Feature::Tsf, &["tsf", "t2_", "rx_clock", "udp_h"]),
        (Feature::OFlag, &["_oam", ".oam", " oam", "flag_o"]),
        (Feature::Mna, &["mna_", "network_action", "keeps_ttl"]),
        (Feature::Services, &["local_id", "vrf", "circuit", "binding"]),
    ];
    let all = text(&Profile::default()).to_lowercase();
    for (feature, words) in words {
        let off = text(&without(feature)).to_lowercase();
        for word in words {
            assert!(all.contains(word), "{word} is no sign of {feature:?}");
            assert_eq!(
                off.lines().filter(|line| line.contains(word)).collect::<Vec<_>>(),
                [""; 0],
                "{feature:?} is off"
            );
        }
    }
    let routing = text(&Profile::with_features([Feature::PathTracing])).to_lowercase();
    assert!(["segment_list", "policy", "recirculat"].iter().all(|word| all.contains(word) && !routing.contains(word)));
}

#[test]
fn the_program_keeps_to_what_a_switch_chip_can_do() {
    for line in text(&Profile::default()).lines() {
        let code = line.split("//").next().unwrap();
        assert!(![" * ", " / ", " % ", "varbit"].iter().any(|banned| code.contains(banned)), "{line}");
    }
}

#[test]
fn growth_beyond_bmv2s_headroom_is_refused() {
    let mut profile = Profile::default();
    profile.max_segments = 25;
    assert!(generate(&profile, Target::Bmv2).is_ok());
    profile.max_segments = 26;
    let error = generate(&profile, Target::Bmv2).unwrap_err().to_string();
    assert!(error.contains("524 bytes") && error.contains("512"), "{error}");
}

#[test]
fn writing_removes_our_stale_files_and_no_others() {
    let dir = tempfile::tempdir().unwrap();
    generate(&Profile::default(), Target::Bmv2).unwrap().write(dir.path()).unwrap();
    std::fs::write(dir.path().join("include/mine.p4"), "// mine\n").unwrap();
    generate(&without(Feature::Tsf), Target::Bmv2).unwrap().write(dir.path()).unwrap();
    assert!(!dir.path().join("include/tsf.p4").exists());
    assert!(dir.path().join("include/mine.p4").exists());
}

#[test]
fn p4c_has_no_avoidable_warning_for_any_feature_alone_or_off() {
    let Some(compiler) = compiler() else { return };
    let mut shortest = Profile::default();
    (shortest.max_segments, shortest.max_labels) = (1, 7);
    let mut profiles = vec![Profile::default(), Profile::with_features([]), shortest];
    profiles.extend(Feature::ALL.iter().flat_map(|f| [Profile::with_features([*f]), without(*f)]));
    std::thread::scope(|scope| {
        for share in profiles.chunks(profiles.len().div_ceil(2)) {
            let compiler = &compiler;
            scope.spawn(move || {
                for profile in share {
                    let dir = tempfile::tempdir().unwrap();
                    let compiled = compiler.compile(&generate(profile, Target::Bmv2).unwrap(), dir.path());
                    let compiled = compiled.unwrap_or_else(|error| panic!("{:?}: {error}", profile.features));
                    assert_eq!(compiled.warnings, "", "{:?}", profile.features);
                }
            });
        }
    });
}

/// BMv2 zeroes the rest of a clone's metadata, and no compiler warns of that.
#[test]
fn a_clone_reads_only_its_field_list_and_what_egress_sets() {
    let text = generate(&Profile::default(), Target::Bmv2).unwrap().inlined();
    let body = |start: &str| text.split_once(start).and_then(|(_, rest)| rest.split_once("\n}")).unwrap().0;
    let on_its_way =
        ["SwitchEgress", "TapCopy", "FinishOuter", "FinishLabels"].map(|it| body(&format!("control {it}(")));
    let listed = body("struct metadata_t").lines().filter(|line| line.contains("@field_list(1)"));
    let listed: Vec<_> = listed.map(|line| line.split(';').next().unwrap().rsplit(' ').next().unwrap()).collect();

    let uses = on_its_way.iter().flat_map(|control| control.split("meta.").skip(1));
    let fields = uses.map(|rest| rest.split_at(rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap()));
    let (set, read): (Vec<_>, Vec<_>) = fields.partition(|(_, rest)| rest.starts_with(" = "));
    let zeroed =
        read.iter().map(|(field, _)| *field).filter(|it| !listed.contains(it) && set.iter().all(|(set, _)| set != it));
    // A copy takes no label from the packet's next hop, so that one must be zero.
    assert_eq!(std::collections::BTreeSet::from_iter(zeroed), ["swap"].into());
}
