//! Faults drawn by chance. SEGSCOPE_CHAOS_EVENTS and SEGSCOPE_CHAOS_SEED give a longer run, or another.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::{udp_between, v4};
use segscope_controller::{Outcome, Plan, views};
use segscope_model::stable_hash;
use segscope_p4runtime::proto::v1::{entity::Entity, table_action::Type};
use serde_json::Value;

use crate::meddler::{Meddler, Mischief};
use crate::on_both_switches;
use crate::process::{Process, until};
use crate::taps::{add_or_store, rows};
use crate::testbed::{BY_B, DIRECT, TRIANGLE, Testbed, frame};

on_both_switches!(after_each_fault_the_switches_equal_their_plans);

const NODES: [&str; 3] = ["a", "b", "d"];
const RUN: &str = "run net.yaml";
/// Each with the TTL of packets at dst while it is down.
const LINKS: [(&str, u16, u8); 3] = [("a", 2, DIRECT), ("b", 4, DIRECT), ("a", 4, BY_B)];
const TAPPED_PORTS: [u16; 3] = [5000, 5001, 5002];

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |value| value.parse().unwrap())
}

/// A switch does not say how a value is written, so each address and hexadecimal number is made decimal.
fn by_number(value: Value) -> Value {
    let number = |word: &str| match word.parse() {
        Ok(IpAddr::V4(address)) => Some(address.to_bits().into()),
        Ok(IpAddr::V6(address)) => Some(address.to_bits()),
        Err(_) if word.contains([':', 'x']) => u128::from_str_radix(&word.replace([':', 'x'], ""), 16).ok(),
        Err(_) => None,
    };
    let word = |word: &str| number(word).map_or(word.to_owned(), |number| number.to_string());
    match value {
        Value::String(text) => text.replace("..", " ").split([' ', '/', '&']).map(word).collect(),
        Value::Array(items) => items.into_iter().map(by_number).collect(),
        Value::Object(pairs) => pairs.into_iter().map(|(key, value)| (key, by_number(value))).collect(),
        other => other,
    }
}

struct Chaos {
    testbed: Testbed,
    controller: Process,
    meddlers: [Meddler; 3],
    down: Option<(&'static str, u16, u8)>,
    /// The ID of each tap that was acknowledged and not removed, by its UDP port.
    taps: BTreeMap<u16, u64>,
    draws: u64,
}

impl Chaos {
    fn start(rig: Rig) -> Self {
        let mut testbed = Testbed::start(TRIANGLE, rig);
        let meddlers = NODES.map(|node| testbed.meddle_with(node));
        testbed.write("net.yaml", TRIANGLE);
        let (controller, draws) = (testbed.run(RUN), setting("SEGSCOPE_CHAOS_SEED", 1) << 32);
        Self { testbed, controller, meddlers, down: None, taps: BTreeMap::new(), draws }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        self.draws += 1;
        choices[stable_hash(&self.draws.to_string()) as usize % choices.len()]
    }

    fn cause_one(&mut self) -> String {
        let (node, link, port) = (self.pick(&NODES), self.pick(&LINKS), self.pick(&TAPPED_PORTS));
        match self.pick(&["link", "link", "link", "tap", "tap", "tap", "restart", "kill"]) {
            "link" => {
                let ((node, port, _), is_up) = (self.down.unwrap_or(link), self.down.is_some());
                self.down = Some(link).filter(|_| !is_up);
                self.testbed.set_link(node, port, is_up);
                format!("link {node}/{port} {}", if is_up { "up" } else { "down" })
            }
            "tap" => match self.taps.remove(&port) {
                Some(id) => self.testbed.place.stdout(&format!("tap remove {id}")),
                None => {
                    let line = format!("tap add --at {} --to m --from a --match", self.pick(&["a", "d"]));
                    let tap =
                        add_or_store(&self.testbed.place, &line, &format!("dst 10.0.4.2 and udp dst port {port}")).0;
                    self.taps.insert(port, tap["id"].as_u64().unwrap());
                    format!("{line} {port}")
                }
            },
            "restart" => {
                self.testbed.runtime.block_on(self.testbed.fabric.restart(node)).unwrap();
                format!("restart {node}")
            }
            _ => {
                self.controller.signal(rustix::process::Signal::KILL);
                self.controller.wait();
                self.controller = self.testbed.place.start(RUN);
                self.controller.says("the API is at");
                "kill -9".into()
            }
        }
    }

    /// In the form of `show entries`, but read from the switch.
    fn entries_in(&self, node: &str) -> Option<Value> {
        let (held, schema) = (self.testbed.try_held(node).ok()?, self.testbed.switches[node].pipeline.schema());
        let (mut members, mut groups, mut entries) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        for entity in held.into_values() {
            match entity {
                Entity::ActionProfileMember(it) => {
                    drop(members.insert(it.member_id, schema.decode_action(&it.action?).ok()?))
                }
                Entity::ActionProfileGroup(it) => drop(groups.insert(it.group_id, it.members)),
                Entity::TableEntry(entry) => entries.push(entry),
                _ => {}
            }
        }
        let mut plan = Plan::default();
        for entry in entries {
            let outcome = match entry.action.as_ref()?.r#type.as_ref()? {
                Type::Action(action) => Outcome::Action(schema.decode_action(action).ok()?),
                Type::ActionProfileGroupId(id) => {
                    let calls = groups.get(id)?.iter().map(|it| members.get(&it.member_id).cloned());
                    Outcome::Group(calls.collect::<Option<_>>()?)
                }
                Type::ActionProfileMemberId(_) => return None,
            };
            plan.entries.insert(schema.decode_key(&entry).ok()?, outcome);
        }
        Some(by_number(views::entries(node, &plan).into()))
    }

    fn assert_settles(&self, event: u64) {
        let (testbed, place) = (&self.testbed, &self.testbed.place);
        let adjacencies = if self.down.is_some() { 4 } else { 6 };
        until("each switch is ready and equals its plan", || {
            place.show("switches").iter().all(|switch| switch["state"] == "ready" && switch["fault"].is_null())
                && place.show("adjacencies").iter().filter(|it| it["state"] == "up").count() == adjacencies
                && NODES.iter().all(|node| {
                    self.entries_in(node) == Some(by_number(place.show(&format!("entries --node {node}")).into()))
                })
        });
        testbed.flows(self.down.map_or(BY_B, |(.., ttl)| ttl));
        let listed = rows(place, "list").iter().filter_map(|tap| tap["id"].as_u64()).collect::<BTreeSet<_>>();
        assert_eq!(listed, self.taps.values().copied().collect());

        // A change of path can still be on its way, and lose a packet. It can never make a copy.
        let mut round = 0;
        until("each tap copies", || {
            round += 1;
            let text = |port: u16| format!("event {event}, round {round}, port {port}.").into_bytes();
            let packet = |port| v4("10.0.1.2", "10.0.4.2", udp_between("10.0.1.2", 9, "10.0.4.2", port, &text(port)));
            TAPPED_PORTS.into_iter().for_each(|port| testbed.send(&frame(&packet(port))));
            testbed.flows(self.down.map_or(BY_B, |(.., ttl)| ttl));
            TAPPED_PORTS.map(|port| {
                let (copies, wanted) = (testbed.count("m", &text(port)), usize::from(self.taps.contains_key(&port)));
                assert!(copies <= wanted, "port {port} has {copies} copies");
                copies == wanted && testbed.count("dst", &text(port)) == 1
            }) == [true; 3]
        });
        testbed.forget_frames();
    }
}

fn after_each_fault_the_switches_equal_their_plans(rig: Rig) {
    let mut chaos = Chaos::start(rig);
    for event in 0..setting("SEGSCOPE_CHAOS_EVENTS", 8) {
        let kinds =
            [Mischief::LoseIsis, Mischief::ReorderIsis, Mischief::FailWrites, Mischief::LoseAnswers, Mischief::Delay];
        let (mischief, victim) = (chaos.pick(&kinds), chaos.pick(&[0, 1, 2]));
        chaos.meddlers[victim].do_next(mischief, 3);
        println!("event {event}, with {mischief:?} at {}: {}", NODES[victim], chaos.cause_one().trim());
        chaos.assert_settles(event);
    }
    assert!(chaos.meddlers.iter().map(|meddler| meddler.deeds()).sum::<u64>() > 0);
    assert_eq!(chaos.controller.said("panicked"), [""; 0]);
}
