//! Three switches with traffic flowing, for `segscope run`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prost::Message;
use segscope_bmv2_tests::packet::{Packet, udp_between, v4};
use segscope_bmv2_tests::{Rig, domain};
use segscope_controller::{Managed, Plan};
use segscope_lab::{End, Fabric};
use segscope_model::network::{Attachment, Port};
use segscope_p4runtime::Device;
use segscope_p4runtime::proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use tokio::runtime::Runtime;

use crate::meddler::Meddler;
use crate::process::{Place, Process, until};

/// The way from a to d is by b. The policy's packets are tapped at a. dst's Ethernet address must be learned.
pub(crate) const TRIANGLE: &str = "version: 1
nodes:
  a: { locator: fc00:0:a::/48, mac: 02:00:00:00:00:0a, address: [192.0.2.10], switch: $a }
  b: { locator: fc00:0:b::/48, address: [192.0.2.11], switch: $b }
  d: { locator: fc00:0:d::/48, mac: 02:00:00:00:00:0d, address: [192.0.2.13], switch: $d }
links:
  - { between: [a/2, b/1] }
  - { between: [b/4, d/2] }
  - { between: [a/4, d/1], metric: 50 }
hosts:
  src: { at: a/10, mac: 02:00:00:00:00:01, addresses: [10.0.1.2/24, 2001:db8:1::2/64], trusted: true }
  dst: { at: d/10, addresses: [10.0.4.2/24, 2001:db8:4::2/64] }
monitors:
  m: { at: d/9, tid: 0777 }
policies:
  web: { at: a, match: { dst: 10.0.4.0/24, dst_port: 443 } }
taps:
  - { policy: web, at: a, to: m }
";
pub(crate) const SRC_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const A_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0xa];
const DST_MAC: [u8; 6] = [2, 0, 0, 0, 0, 4];
/// Of a packet that left with 64, and passed three routers or two.
pub(crate) const BY_B: u8 = 61;
pub(crate) const DIRECT: u8 = 62;

type Frames = Arc<Mutex<Vec<Vec<u8>>>>;
type Sender = Arc<dyn Fn(&[u8]) + Send + Sync>;

pub(crate) struct Testbed {
    pub(crate) place: Place,
    pub(crate) switches: BTreeMap<String, Managed>,
    pub(crate) fabric: Fabric,
    pub(crate) runtime: Runtime,
    rig: Rig,
    got: BTreeMap<&'static str, Frames>,
    from_src: Sender,
    /// The number of the next pair of packets.
    next: Arc<AtomicU32>,
    /// Whoever holds it keeps the next pair back.
    turn: Arc<Mutex<()>>,
}

pub(crate) fn frame(packet: &impl Packet) -> Vec<u8> {
    [&A_MAC[..], &SRC_MAC, &packet.ether_type().to_be_bytes(), &packet.bytes()].concat()
}

pub(crate) fn without_switches(file: &str) -> segscope_model::Domain {
    domain(&["$a", "$b", "$d"].iter().fold(file.to_owned(), |file, it| file.replace(it, "{}")), None)
}

impl Testbed {
    pub(crate) fn start(file: &str, rig: Rig) -> Self {
        let runtime = Runtime::new().unwrap();
        let fabric =
            runtime.block_on(Fabric::start(without_switches(file).network(), rig.target(), rig.backend())).unwrap();
        let got = BTreeMap::from(["src", "dst", "m"].map(|name| (name, Frames::default())));
        let plug = |name: &str, answer: Option<Sender>| -> Sender {
            let frames = got[name].clone();
            let receive = move |frame: &[u8]| match &answer {
                // RFC 826: the reply swaps sender and target.
                Some(answer) if frame[12..22] == [8, 6, 0, 1, 8, 0, 6, 4, 0, 1] => answer(
                    &[&frame[6..12], &DST_MAC, &frame[12..21], &[2], &DST_MAC, &frame[38..42], &frame[22..32]].concat(),
                ),
                Some(_) if frame[..6] != DST_MAC => {}
                _ => frames.lock().unwrap().push(frame.to_vec()),
            };
            Arc::new(fabric.plug(&End::Station(name.into()), receive).unwrap())
        };
        let from_src = plug("src", None);
        plug("m", None);
        plug("dst", Some(plug("dst", None)));
        let switches = fabric.switches().into_iter().map(|switch| (switch.name.clone(), switch)).collect();
        let (next, turn) = Default::default();
        let testbed = Self { place: Place::new(), switches, fabric, runtime, rig, got, from_src, next, turn };
        testbed.write("net.yaml", file);
        testbed.keep_sending();
        testbed
    }

    fn keep_sending(&self) {
        let (send, next, turn) = (self.from_src.clone(), Arc::downgrade(&self.next), self.turn.clone());
        std::thread::spawn(move || {
            while let (Ok(turn), Some(next)) = (turn.lock(), next.upgrade()) {
                let number = next.fetch_add(1, SeqCst);
                for port in [80, 443] {
                    let data = [&b"numbered"[..], &number.to_be_bytes()].concat();
                    send(&frame(&v4("10.0.1.2", "10.0.4.2", udp_between("10.0.1.2", 9, "10.0.4.2", port, &data))));
                }
                drop(turn);
                std::thread::sleep(Duration::from_millis(20));
            }
        });
    }

    /// With each `$NODE` filled in.
    pub(crate) fn write(&self, name: &str, file: &str) {
        let (kind, target) = (if self.rig == Rig::Bmv2 { "bmv2" } else { "embedded" }, self.rig.target().name());
        let fill = |file: String, (node, switch): (&String, &Managed)| {
            file.replace(
                &format!("${node}"),
                &format!("{{ kind: {kind}, target: {target}, address: {} }}", switch.address),
            )
        };
        self.place.write(name, self.switches.iter().fold(file.to_owned(), fill));
    }

    /// For the files that are written from now on.
    pub(crate) fn meddle_with(&mut self, node: &str) -> Meddler {
        let (_inside, switch) = (self.runtime.enter(), self.switches.get_mut(node).unwrap());
        let (meddler, address) = Meddler::before(&switch.address);
        switch.address = address;
        meddler
    }

    /// Returns once traffic flows by b.
    pub(crate) fn run(&self, line: &str) -> Process {
        let mut controller = self.place.start(line);
        controller.ready("a b d");
        self.flows(BY_B);
        controller
    }

    /// As [`Self::run`], with no frame on its way during the pushes. BMv2 can deadlock if its program is replaced
    /// while frames pass its gRPC data plane: the swap waits for a frame to leave, that frame for the stream's lock,
    /// and the stream, with the next frame, for the swap.
    pub(crate) fn run_another_program(&self, line: &str) -> Process {
        let turn = self.turn.lock().unwrap();
        until("the last frame has come", || self.numbers("dst", 443).contains_key(&(self.now() - 1)));
        // Or the first switch to have its program would send the others hellos and echoes.
        let set_links = |is_up| [("a", 2), ("b", 4), ("a", 4)].map(|(node, port)| self.set_link(node, port, is_up));
        set_links(false);
        let mut controller = self.place.start(line);
        for node in ["a", "b", "d"] {
            controller.says(&format!("{node}: connected"));
        }
        set_links(true);
        drop(turn);
        controller.ready("a b d");
        self.flows(BY_B);
        controller
    }

    pub(crate) fn set_link(&self, node: &str, port: u16, is_up: bool) {
        self.fabric.set_link(&Attachment { node: node.into(), port: Port(port) }, is_up).unwrap();
    }

    pub(crate) fn send(&self, frame: &[u8]) {
        (self.from_src)(frame);
    }

    pub(crate) fn got(&self, station: &str) -> Vec<Vec<u8>> {
        self.got[station].lock().unwrap().clone()
    }

    pub(crate) fn forget_frames(&self) {
        self.got.values().for_each(|frames| frames.lock().unwrap().clear());
    }

    /// Of the frames that end with this.
    pub(crate) fn count(&self, station: &str, end: &[u8]) -> usize {
        self.got[station].lock().unwrap().iter().filter(|frame| frame.ends_with(end)).count()
    }

    /// The numbers that a station got for a UDP port, each with its TTL.
    fn numbers(&self, station: &str, port: u16) -> BTreeMap<u32, u8> {
        let numbered = |frame: &Vec<u8>| {
            let packet: &[u8; 40] = frame.last_chunk().filter(|packet| packet[28..36] == *b"numbered")?;
            (packet[22..24] == port.to_be_bytes())
                .then(|| (u32::from_be_bytes(*packet.last_chunk().unwrap()), packet[8]))
        };
        self.got[station].lock().unwrap().iter().filter_map(numbered).collect()
    }

    pub(crate) fn now(&self) -> u32 {
        self.next.load(SeqCst)
    }

    /// Waits until a plain packet that is sent from now on comes with this TTL, and the policy's and its copy come too.
    #[track_caller]
    pub(crate) fn flows(&self, ttl: u8) {
        let from = self.now();
        until("traffic flows", || {
            let (steered, copied) = (self.numbers("dst", 443), self.numbers("m", 443));
            let plain = self.numbers("dst", 80);
            plain
                .range(from..)
                .any(|(number, got)| *got == ttl && steered.contains_key(number) && copied.contains_key(number))
        });
    }

    #[track_caller]
    pub(crate) fn lost_nothing_since(&self, from: u32) {
        let to = self.now();
        self.flows(BY_B);
        for (station, port) in [("dst", 80), ("dst", 443), ("m", 443)] {
            let numbers = self.numbers(station, port);
            let lost: Vec<_> = (from..to).filter(|number| !numbers.contains_key(number)).collect();
            assert!(to > from && lost.is_empty(), "{station} lacks {lost:?} of {from}..{to} to port {port}");
        }
    }

    /// All that a switch holds but its clock, each under what identifies it.
    pub(crate) fn held(&self, node: &str) -> BTreeMap<Vec<u8>, Entity> {
        self.try_held(node).unwrap()
    }

    /// A switch that has just started cannot be read.
    pub(crate) fn try_held(&self, node: &str) -> Result<BTreeMap<Vec<u8>, Entity>, segscope_p4runtime::Error> {
        let switch = self.fabric.switches().into_iter().find(|switch| switch.name == node).unwrap();
        let schema = switch.pipeline.schema();
        let tables = schema
            .p4info()
            .tables
            .iter()
            .filter_map(|table| table.preamble.as_ref())
            .filter(|table| Plan::covers(&table.name));
        let session = |session_id| {
            let r#type = Some(Type::CloneSessionEntry(v1::CloneSessionEntry { session_id, ..Default::default() }));
            Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type })
        };
        let action_profile_id = schema.action_profile_id("ecmp").unwrap();
        let member = |member_id| {
            Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, member_id, action: None })
        };
        let group = |group_id| {
            Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id, group_id, ..Default::default() })
        };
        let entries =
            tables.map(|table| Entity::TableEntry(v1::TableEntry { table_id: table.id, ..Default::default() }));
        let patterns = entries.chain([session(0), member(0), group(0)]).collect();
        let found = self.runtime.block_on(async { Device::connect(&switch.address, 0).await?.read(patterns).await })?;
        let identity = |entity: &Entity| match entity.clone() {
            Entity::TableEntry(entry) => Entity::TableEntry(v1::TableEntry { action: None, ..entry }),
            Entity::ActionProfileMember(found) => member(found.member_id),
            Entity::ActionProfileGroup(found) => group(found.group_id),
            Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry {
                r#type: Some(Type::CloneSessionEntry(found)),
            }) => session(found.session_id),
            other => other,
        };
        let named = |entity| (v1::Entity { entity: Some(identity(&entity)) }.encode_to_vec(), entity);
        Ok(found.into_iter().map(named).collect())
    }

    /// Makes a change, and waits until the controller's writes are exactly the things that differ in each switch.
    /// Gives their numbers, for a, b and d.
    #[track_caller]
    pub(crate) fn writes_for(&self, change: impl FnOnce()) -> Vec<u64> {
        let writes =
            || self.place.show("switches").iter().map(|switch| switch["writes"].as_u64().unwrap()).collect::<Vec<_>>();
        let (written, held) = (writes(), ["a", "b", "d"].map(|node| self.held(node)));
        change();
        let mut counts = Vec::new();
        until("the writes are the differences", || {
            counts = writes().iter().zip(&written).map(|(now, before)| now - before).collect();
            let differences = ["a", "b", "d"].into_iter().zip(&held).map(|(node, before)| {
                let after = self.held(node);
                let keys: BTreeSet<_> = before.keys().chain(after.keys()).collect();
                keys.into_iter().filter(|key| before.get(*key) != after.get(*key)).count() as u64
            });
            differences.eq(counts.iter().copied())
        });
        counts
    }

    /// The neighbours by which a node's route leads, if it has that route.
    pub(crate) fn via(&self, node: &str, prefix: &str) -> Option<String> {
        let route =
            self.place.show(&format!("routes --node {node}")).into_iter().find(|route| route["prefix"] == prefix)?;
        Some(route["next_hops"].as_array()?.iter().filter_map(|hop| hop["via"].as_str()).collect())
    }
}
