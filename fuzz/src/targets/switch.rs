//! An embedded switch with our program and a node's entries. An input is a few P4Runtime messages for it.

use std::sync::{LazyLock, Mutex};

use prost::Message;
use segscope_controller::{Pipeline, Plan, Session};
use segscope_lab::Backend;
use segscope_model::Domain;
use segscope_model::network::Port;
use segscope_p4runtime::Client;
use segscope_p4runtime::proto::v1::{self, entity::Entity, update::Type};
use segscope_p4src::Target;
use segscope_softswitch::Switch;
use tokio::runtime::{Builder, Runtime};

use crate::{BETWEEN, domain, file, messages};

pub(super) const NODE: &str = "pe1";
const CPU_PORT: u16 = 255;

pub(super) struct Programmed {
    pub(super) switch: Switch,
    pub(super) domain: Domain,
    address: String,
    pipeline: Pipeline,
    plan: Plan,
    client: Option<Client>,
    /// Since it was last programmed.
    inputs: usize,
    runtime: Runtime,
}

impl Programmed {
    pub(super) fn start(target: Target) -> Self {
        let profile = b"\nprofile: { features: [microtap, path-tracing, o-flag, tsf, mna, services] }";
        let domain = domain(&[&file("examples/services.yaml")[..], profile].concat()).expect("a sound file");
        let pipeline = segscope_lab::pipeline(&domain.network().profile, target, Backend::Embedded).expect("a program");
        let plan = segscope_controller::plan(&domain, target, NODE).expect("a node");
        let runtime = Builder::new_current_thread().enable_all().build().expect("a runtime");
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).expect("a port");
        let (address, switch) =
            (listener.local_addr().expect("a port").to_string(), Switch::new(0, CPU_PORT, |_, _| {}));
        runtime.spawn(switch.clone().serve(listener));
        let mut programmed = Self { switch, domain, address, pipeline, plan, client: None, inputs: 0, runtime };
        programmed.program();
        programmed
    }

    /// Whatever was written before, the controller must be able to put it right.
    fn program(&mut self) {
        self.runtime.block_on(async {
            let mut session = Session::open(&self.address, 0, Port(CPU_PORT), &self.pipeline).await.expect("a session");
            session.reconcile(&self.plan).await.expect("the plan is written");
            self.client = Client::connect(&self.address, 0).await.ok();
        });
    }
}

static SWITCH: LazyLock<Mutex<Programmed>> = LazyLock::new(|| Programmed::start(Target::Bmv2).into());

/// Each is an update, whose entity is then also read. What is no update is sent as a packet.
pub(crate) fn requests(input: &[u8]) {
    // Programming it takes far longer than an input.
    const INPUTS_A_PROGRAM: usize = 500;
    let programmed = &mut *SWITCH.lock().expect("no earlier panic");
    programmed.inputs += 1;
    if programmed.inputs.is_multiple_of(INPUTS_A_PROGRAM) {
        programmed.program();
    }
    let client = programmed.client.as_ref().expect("a client");
    programmed.runtime.block_on(async {
        for message in messages(input) {
            if let Ok(update) = v1::Update::decode(message) {
                let pattern = update.entity.clone().and_then(|entity| entity.entity);
                let _ = (client.write(vec![update]).await, client.device().read(Vec::from_iter(pattern)).await);
            } else if let Ok(packet) = v1::PacketOut::decode(message) {
                client.send_packet(packet).expect("a stream");
            }
        }
        assert!(client.device().cookie().await.is_ok_and(|cookie| cookie.is_some()));
    });
    super::packets::frames(&programmed.domain).iter().for_each(|frame| _ = programmed.switch.receive(10, frame));
}

/// The first of each table's entries and the like, deleted, inserted and modified.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let programmed = SWITCH.lock().expect("no earlier panic");
    let (device, p4info) =
        (programmed.client.as_ref().expect("a client").device(), programmed.pipeline.schema().p4info());
    let id = |preamble: &Option<segscope_p4runtime::proto::p4info::Preamble>| preamble.as_ref().map_or(0, |it| it.id);
    let tables = p4info.tables.iter().map(|it| v1::TableEntry { table_id: id(&it.preamble), ..Default::default() });
    let counters =
        p4info.counters.iter().map(|it| v1::CounterEntry { counter_id: id(&it.preamble), ..Default::default() });
    let meters = p4info.meters.iter().map(|it| v1::MeterEntry { meter_id: id(&it.preamble), ..Default::default() });
    let session = v1::packet_replication_engine_entry::Type::CloneSessionEntry(Default::default());
    let others = [
        Entity::ActionProfileMember(Default::default()),
        Entity::ActionProfileGroup(Default::default()),
        Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry: Some(Default::default()), data: None }),
        Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(session) }),
    ];
    let patterns = tables.map(Entity::TableEntry).chain(counters.map(Entity::CounterEntry));
    let first = |pattern| programmed.runtime.block_on(device.read(vec![pattern])).ok()?.into_iter().next();
    let updates = |entity: Entity| {
        let entity = Some(v1::Entity { entity: Some(entity) });
        let update = |kind: Type| v1::Update { r#type: kind.into(), entity: entity.clone() }.encode_to_vec();
        [Type::Delete, Type::Insert, Type::Modify].map(update).join(BETWEEN)
    };
    let metadata = vec![v1::PacketMetadata { metadata_id: 1, value: vec![1] }];
    let packet = v1::PacketOut { payload: vec![0xff; 60], metadata }.encode_to_vec();
    patterns
        .chain(meters.map(Entity::MeterEntry))
        .chain(others)
        .filter_map(first)
        .map(updates)
        .chain([packet])
        .collect()
}
