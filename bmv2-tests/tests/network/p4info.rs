//! Every target's P4Info against BMv2's, and the embedded switch's against the real compilers'.

use std::collections::BTreeSet;

use segscope_bmv2_tests::{has_bmv2, has_tofino_compiler};
use segscope_codegen::{TofinoCompiler, generate};
use segscope_lab::{Backend, chip_pipeline, pipeline};
use segscope_model::network::SwitchKind;
use segscope_p4runtime::proto::p4info::{P4Info, Preamble};
use segscope_p4src::{Feature, Profile, Target};

fn p4info(profile: &Profile, target: Target, backend: Backend) -> P4Info {
    pipeline(profile, target, backend).unwrap().schema().p4info().clone()
}

fn with_labels() -> Profile {
    Profile::with_features([Feature::SrMpls, Feature::MicroTap, Feature::PathTracing])
}

fn profiles() -> [Profile; 3] {
    [Profile::default(), with_labels(), Profile::with_features([Feature::PathTracing])]
}

/// All that a controller relies on, a line each. A port in a key or an action must be `port_bits` wide.
fn vocabulary(p4info: &P4Info, port_bits: i32) -> BTreeSet<String> {
    let named = |preamble: &Option<Preamble>| preamble.as_ref().map(|p| format!("{} {:#x}", p.name, p.id)).unwrap();
    let field = |id: u32, name: &str, bits: i32| {
        if name == "port" && bits == port_bits { format!("{id} port") } else { format!("{id} {name}:{bits}") }
    };
    let tables = p4info.tables.iter().map(|table| {
        let keys = table.match_fields.iter().map(|key| (field(key.id, &key.name, key.bitwidth), key.r#match));
        let actions: BTreeSet<_> = table.action_refs.iter().map(|action| (action.id, action.scope)).collect();
        let rest = (table.size, table.const_default_action_id, table.implementation_id, &table.direct_resource_ids);
        format!("table {} {:?} {actions:?} {rest:?}", named(&table.preamble), keys.collect::<Vec<_>>())
    });
    let actions = p4info.actions.iter().map(|action| {
        let params: Vec<_> = action.params.iter().map(|param| field(param.id, &param.name, param.bitwidth)).collect();
        format!("action {} {params:?}", named(&action.preamble))
    });
    let headers = p4info.controller_packet_metadata.iter().map(|header| {
        let fields: Vec<_> = header.metadata.iter().map(|f| (f.id, &f.name, f.bitwidth)).collect();
        format!("header {} {fields:?}", named(&header.preamble))
    });
    let profiles = p4info.action_profiles.iter().map(|p| (named(&p.preamble), p.size, format!("{:?}", p.table_ids)));
    let counters = p4info.counters.iter().map(|c| (named(&c.preamble), c.size, format!("{:?}", c.spec)));
    let direct = p4info.direct_counters.iter().map(|c| (named(&c.preamble), 0, format!("{:?}", c.spec)));
    let meters = p4info.meters.iter().map(|m| (named(&m.preamble), m.size, format!("{:?}", m.spec)));
    let externs = profiles.chain(counters).chain(direct).chain(meters).map(|parts| format!("{parts:?}"));
    tables.chain(actions).chain(headers).chain(externs).collect()
}

#[track_caller]
fn assert_is_bmv2s(chip: &P4Info, profile: &Profile) {
    let (chip, bmv2) = (vocabulary(chip, 9), vocabulary(&p4info(profile, Target::Bmv2, Backend::Embedded), 16));
    let differences: Vec<_> = chip.symmetric_difference(&bmv2).collect();
    assert!(differences.is_empty(), "{differences:#?}");
}

/// Stratum refuses any other.
#[test]
fn controller_headers_are_whole_bytes() {
    for target in Target::ALL {
        let headers = p4info(&Profile::default(), *target, Backend::Embedded).controller_packet_metadata;
        let odd_bits = headers.iter().map(|header| header.metadata.iter().map(|field| field.bitwidth).sum::<i32>() % 8);
        assert_eq!(Vec::from_iter(odd_bits), [0, 0]);
    }
}

#[test]
fn every_target_has_the_same_names_ids_and_widths() {
    for (profile, chip) in profiles().iter().flat_map(|p| [(p, Target::Tofino), (p, Target::Tofino2)]) {
        assert_is_bmv2s(&p4info(profile, chip, Backend::Embedded), &profile.on(chip));
    }
}

#[test]
fn no_two_things_have_one_id() {
    let p4info = p4info(&Profile::default(), Target::Bmv2, Backend::Embedded);
    let tables = p4info.tables.iter().map(|table| &table.preamble);
    let all = tables.chain(p4info.actions.iter().map(|a| &a.preamble)).chain(p4info.meters.iter().map(|m| &m.preamble));
    let mut ids = BTreeSet::new();
    all.flatten().for_each(|preamble| assert!(ids.insert(preamble.id), "{}", preamble.name));
}

#[test]
fn the_p4info_is_p4cs() {
    if !has_bmv2("the comparison of P4Info") {
        return;
    }
    for profile in profiles() {
        let [ours, theirs] = [Backend::Embedded, Backend::Bmv2].map(|backend| {
            let mut p4info = p4info(&profile, Target::Bmv2, backend);
            // The order of these lists means nothing.
            p4info.tables.sort_by_key(|table| table.preamble.clone().unwrap().id);
            p4info.actions.sort_by_key(|action| action.preamble.clone().unwrap().id);
            p4info.counters.sort_by_key(|counter| counter.preamble.clone().unwrap().id);
            p4info.direct_counters.sort_by_key(|counter| counter.preamble.clone().unwrap().id);
            p4info.meters.sort_by_key(|meter| meter.preamble.clone().unwrap().id);
            p4info
        });
        ours.tables.iter().zip(&theirs.tables).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
        ours.actions.iter().zip(&theirs.actions).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
        assert_eq!(ours, theirs);
    }
}

fn compiles_and_assembles(chip: Target, profile: &Profile, most_stages: u64) {
    if !has_tofino_compiler(&format!("compiling for {}", chip.name())) {
        return;
    }
    let program = generate(profile, chip).unwrap();
    let build = TofinoCompiler::find().unwrap().compile_cached(&program).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(build.warnings, "");
    assert!(build.resources.stages.used <= most_stages, "{:?}", build.resources);
    let pipeline = chip_pipeline(&program, &build, SwitchKind::Stratum).unwrap();
    assert_is_bmv2s(pipeline.schema().p4info(), &profile.on(chip));
}

#[test]
fn on_tofino_it_leaves_a_stage_free_and_has_bmv2s_p4info() {
    compiles_and_assembles(Target::Tofino, &Profile::default(), 11);
}

#[test]
fn on_tofino_labels_fit_too() {
    compiles_and_assembles(Target::Tofino, &with_labels(), 12);
}

#[test]
fn on_tofino2_it_fits_and_has_bmv2s_p4info() {
    compiles_and_assembles(Target::Tofino2, &Profile::default(), 20);
}

#[test]
fn on_tofino_mna_fits() {
    compiles_and_assembles(
        Target::Tofino,
        &Profile::with_features([Feature::Mna, Feature::MicroTap, Feature::PathTracing]),
        12,
    );
}

#[test]
fn on_tofino2_services_fit_with_labels() {
    compiles_and_assembles(Target::Tofino2, &Profile::with_features([Feature::Mna, Feature::Services]), 20);
}
