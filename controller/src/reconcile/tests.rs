use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::Network;
use segscope_model::{Domain, Report};
use segscope_p4runtime::proto::v1;
use segscope_p4runtime::{Match, Schema};
use segscope_p4src::Target;

use super::*;

/// r's plan, where each of its four links is up or down, and its policy ends at one node or another.
fn plan(links: [bool; 4], end: usize) -> Plan {
    let mut file =
        "version: 1\nnodes:\n  r: { locator: fc00:0:99::/48 }\n  far: { locator: fc00:0:98::/48 }\n".to_owned();
    file.extend((1..=4).map(|n| format!("  n{n}: {{ locator: fc00:0:{n}::/48 }}\n")));
    file += "monitors: { m: { at: far/9 } }\nlinks:\n";
    file.extend((1..=4).map(|n| format!("  - between: [n{n}/2, far/{n}]\n")));
    file.extend((1..=4).filter(|n| links[n - 1]).map(|n| format!("  - between: [r/{n}, n{n}/1]\n")));
    if links.contains(&true) {
        file += &format!("policies: {{ p: {{ at: r, match: {{}}, via: [far, n{end}] }} }}");
    }
    let report = &mut Report::default();
    let domain = Network::read(file.as_bytes(), report).and_then(|network| Domain::new(network, None, report));
    crate::plan(&domain.unwrap(), Target::Bmv2, "r").unwrap()
}

/// Every reference leads somewhere, and no group is empty.
fn assert_whole(switch: &Installed) {
    assert!(
        switch
            .groups
            .values()
            .all(|members| !members.is_empty() && members.iter().all(|id| switch.members.contains_key(id)))
    );
    let has =
        |table: &str, id| switch.entries.keys().any(|key| key.table == table && key.fields[0].1 == Match::Exact(id));
    for (key, held) in &switch.entries {
        match held {
            Held::Group(id) => assert!(switch.groups.contains_key(id), "{key}"),
            Held::Member(id) => assert!(switch.members.contains_key(id), "{key}"),
            Held::Action(call) => {
                call.params.iter().filter(|(_, id)| id.number() != 0).for_each(|(name, id)| match &**name {
                    "segment_list" if call.name == "end_b6_tef" => assert!(has("collector", *id), "{key}"),
                    "next_hop" | "segment_list" => assert!(has(name, *id), "{key}"),
                    "monitor" => {
                        assert!(has("tap_copy", *id) && switch.sessions.contains_key(&(id.number() as u32)), "{key}")
                    }
                    _ => {}
                })
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 24, ..ProptestConfig::default() })]

    #[test]
    fn a_server_that_reorders_batches_never_sees_a_dangling_reference(
        steps in prop::collection::vec((any::<[bool; 4]>(), 1..=4usize), 3),
        order in any::<u64>(),
    ) {
        let mut switch = Installed::default();
        for (links, end) in steps {
            let plan = plan(links, end);
            let Batches { make, then_break } = difference(&switch, &plan);
            for mut batch in make.into_iter().chain(then_break) {
                prop_assert_eq!(batch.iter().map(Change::to_string).collect::<BTreeSet<_>>().len(), batch.len());
                batch.sort_by_cached_key(|change| segscope_model::stable_hash(&format!("{order} {change}")));
                for change in batch {
                    prop_assert!(!matches!(&change, Change::Group(id, Some(_)) if switch.groups.contains_key(id)));
                    switch.extend([change]);
                    assert_whole(&switch);
                }
            }
            let again = difference(&switch, &plan);
            prop_assert!(again.make.is_empty() && again.then_break.is_empty());
            prop_assert!(switch.entries.keys().eq(plan.entries.keys()));
        }
    }
}

#[test]
fn the_switchs_own_ids_are_adopted() {
    let plan = plan([true; 4], 1);
    let mut switch = Installed::default();
    let renumbered = difference(&switch, &plan).make.into_iter().flatten().map(|change| match change {
        Change::Member(id, call) => Change::Member(900 - id, call),
        Change::Group(id, members) => {
            Change::Group(id * 7, members.map(|members| members.iter().map(|id| 900 - id).collect()))
        }
        Change::Entry(key, Some(Held::Group(id))) => Change::Entry(key, Some(Held::Group(id * 7))),
        other => other,
    });
    switch.extend(renumbered);
    let Batches { make, then_break } = difference(&switch, &plan);
    assert_eq!((make, then_break), (vec![], vec![]));
}

#[test]
fn a_default_entry_that_a_server_returns_is_not_ours_to_delete() {
    let entry = v1::TableEntry { table_id: 1, is_default_action: true, ..Default::default() };
    assert_eq!(
        Installed::decode(&Schema::new(Default::default()), v1::entity::Entity::TableEntry(entry)).unwrap(),
        None
    );
}
