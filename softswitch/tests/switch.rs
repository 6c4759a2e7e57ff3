//! The switch on a program that has nothing to do with Segment Routing.

use std::sync::mpsc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_p4runtime::proto::v1::{self, entity::Entity, table_action, update};
use segscope_p4runtime::{ActionCall, Client, Error, Key, Match, Role, Schema};
use segscope_softswitch::{Fault, Switch, p4info};
use tokio::net::TcpListener;
use tonic::Code;

const PROGRAM: &str = r#"
#include <core.p4>
#include <v1model.p4>
header h { bit<4> a; bit<12> b; bit<32> c; bit<72> text; }
struct H { h[2] x; }
struct M { @field_list(1) bit<4> kept; bit<12> lost; }
parser P(packet_in p, out H hdr, inout M m, inout standard_metadata_t s) {
    state start { p.extract(hdr.x[1]); m.kept = 1; m.lost = 2; transition accept; }
}
control C(inout H hdr, inout M m) { apply { } }
control I(inout H hdr, inout M m, inout standard_metadata_t s) {
    action to(bit<9> port) { s.egress_spec = port; }
    table t { key = { hdr.x[1].b: lpm @name("b"); } actions = { to; } size = 2; }
    apply { /*INGRESS*/ }
}
control E(inout H hdr, inout M m, inout standard_metadata_t s) { apply { /*EGRESS*/ } }
control D(packet_out p, in H hdr) { apply { p.emit(hdr); } }
V1Switch(P(), C(), I(), E(), C(), D()) main;
"#;

const FRAME: &[u8] = b"\x3a\xbc\x00\x00\x00\x05123456789!";

struct Running {
    switch: Switch,
    address: String,
    client: Client,
    schema: Schema,
    sent: mpsc::Receiver<(u16, Vec<u8>)>,
}

async fn start(ingress: &str, egress: &str) -> Running {
    let (transmit, sent) = mpsc::channel();
    let switch = Switch::new(7, 255, move |port, frame| transmit.send((port, frame.to_vec())).unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(switch.clone().serve(listener));
    let client = Client::connect(&address, 7).await.unwrap();
    let program = PROGRAM.replace("/*INGRESS*/", ingress).replace("/*EGRESS*/", egress);
    let schema = Schema::new(p4info(&program).unwrap());
    client.set_pipeline(schema.p4info().clone(), program.into(), 1).await.unwrap();
    Running { switch, address, client, schema, sent }
}

#[test]
fn includes_cannot_fill_the_memory() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.p4");
    std::fs::write(&path, format!("{}// {}", "#include \"a.p4\"\n".repeat(30), "x".repeat(9999))).unwrap();
    assert!(segscope_softswitch::read_program(&path).unwrap_err().to_string().contains("larger than 16 MiB"));
}

#[tokio::test]
async fn expressions_mean_what_the_p4_specification_says() {
    let algorithm =
        |name| format!("hash(C, HashAlgorithm.{name}, 32w0, {{ hdr.x[1].text, hdr.x[0].c }}, 64w0x100000000);");
    for (statement, expected) in [
        ("C = (bit<32>) (A + 14);".to_owned(), 1u32),
        ("C = (bit<32>) (A - 4) << 4;".to_owned(), 0xf0),
        ("C = (bit<32>) (~B ++ A);".to_owned(), 0x5433),
        ("C[15:8] = B[11:4];".to_owned(), 0xab05),
        ("C = C + C * 2 >> 1 | 8 & 12;".to_owned(), 15),
        ("C = C << 200;".to_owned(), 0),
        ("if (A & 1 == 1 && !(B < 0xabc)) { C = -C; }".to_owned(), 0xffff_fffb),
        ("C = (bit<32>) (int<32>) ((int<12>) B >> 4);".to_owned(), 0xffff_ffab),
        ("C = (int<12>) B < 0 ? (bit<32>) (A |+| 14) : 0;".to_owned(), 15),
        ("C = (bit<32>) (bit<4>) ((int<4>) A |-| -7);".to_owned(), 7),
        ("if (A == 0 && t.apply().miss) { C = 1; } else { C = 2; exit; } C = 3;".to_owned(), 2),
        ("switch (A) { 2: 3: { C = 7; } default: { C = 8; } }".to_owned(), 7),
        ("hdr.x[0] = { c = C + 1, a = A, b = B, text = hdr.x[1].text }; hdr.x.push_front(1);".to_owned(), 6),
        // The catalogued check values for "123456789". The field of an invalid header is left out.
        (algorithm("crc16"), 0xbb3d),
        (algorithm("crc32"), 0xcbf4_3926),
    ] {
        let statement = statement
            .replace("Algorithm", "§")
            .replace('A', "hdr.x[1].a")
            .replace('B', "hdr.x[1].b")
            .replace('C', "hdr.x[1].c");
        let running = start(&statement.replace('§', "Algorithm"), "").await;
        running.switch.receive(1, FRAME).unwrap();
        assert_eq!(
            running.sent.try_recv().unwrap().1,
            [&FRAME[..2], &expected.to_be_bytes(), &FRAME[6..]].concat(),
            "{statement}"
        );
    }
}

#[tokio::test]
async fn it_has_bmv2s_quirks() {
    let revived = start("mark_to_drop(s); s.egress_spec = 3;", "").await;
    revived.switch.receive(1, FRAME).unwrap();
    assert_eq!(revived.sent.try_recv().unwrap().0, 3);

    let growing = start("", "hdr.x[0].setValid(); recirculate_preserving_field_list(0);").await;
    assert_eq!(growing.switch.receive(1, FRAME), Err(Fault::Growth(35 * 15)));
    let endless = start("", "recirculate_preserving_field_list(0);").await;
    assert_eq!(endless.switch.receive(1, FRAME), Err(Fault::EndlessRecirculation));
}

/// As `copy_field_list_and_set_type` in BMv2's simple_switch.cpp, which runs after the clone's parser.
#[tokio::test]
async fn a_clone_has_only_the_metadata_of_its_field_list() {
    let ingress = "clone_preserving_field_list(CloneType.I2E, 5, 1); mark_to_drop(s);";
    let egress = "hdr.x[1].a = m.kept; hdr.x[1].b = m.lost; hdr.x[1].c = (bit<32>) s.ingress_port;";
    let running = start(ingress, egress).await;
    let replicas = vec![v1::Replica { port_kind: Some(v1::replica::PortKind::EgressPort(2)), instance: 0 }];
    let session = v1::CloneSessionEntry { session_id: 5, replicas, ..Default::default() };
    let session = v1::packet_replication_engine_entry::Type::CloneSessionEntry(session);
    let entity = Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(session) });
    let insert = v1::Update { r#type: update::Type::Insert.into(), entity: Some(v1::Entity { entity: Some(entity) }) };
    running.client.write(vec![insert]).await.unwrap();

    running.switch.receive(1, FRAME).unwrap();
    assert_eq!(running.sent.try_recv().unwrap(), (2, [b"\x10\x00\x00\x00\x00\x00", &FRAME[6..]].concat()));
}

#[tokio::test]
async fn each_update_of_a_batch_gets_its_own_answer() {
    let Running { switch, client, schema, sent, .. } = start("t.apply();", "").await;
    let insert = |prefix: u16, length, port: u16| {
        let mut entry = schema.encode_key(&Key::new("I.t", [("b", Match::Lpm(prefix.into(), length))])).unwrap();
        let action = schema.encode_action(&ActionCall::new("I.to", [("port", port.into())])).unwrap();
        entry.action = Some(v1::TableAction { r#type: Some(table_action::Type::Action(action)) });
        v1::Update {
            r#type: update::Type::Insert.into(),
            entity: Some(v1::Entity { entity: Some(Entity::TableEntry(entry)) }),
        }
    };
    let batch = vec![
        insert(0xa00, 4, 1),
        insert(0xa00, 4, 9),
        insert(0xa01, 4, 9),
        insert(0, 0, 9),
        insert(0xab0, 8, 2),
        insert(0xb00, 4, 9),
    ];
    let Err(Error::Batch(failures)) = client.write(batch).await else { panic!("nothing failed") };
    let codes: Vec<_> = failures.iter().map(|failure| (failure.index, failure.code)).collect();
    assert_eq!(
        codes,
        [
            (1, Code::AlreadyExists),
            (2, Code::InvalidArgument),
            (3, Code::InvalidArgument),
            (5, Code::ResourceExhausted)
        ]
    );
    switch.receive(1, FRAME).unwrap();
    assert_eq!(sent.try_recv().unwrap().0, 2, "the longest prefix wins");

    // A server may pad what it returns, and the key is still the same.
    let key = Key::new("I.t", [("b", Match::Lpm(0u8.into(), 4))]);
    let padded = v1::field_match::FieldMatchType::Lpm(v1::field_match::Lpm { value: vec![0, 0], prefix_len: 4 });
    let mut entry = schema.encode_key(&key).unwrap();
    entry.r#match[0].field_match_type = Some(padded);
    assert_eq!(schema.decode_key(&entry).unwrap(), key);
}

#[tokio::test]
async fn a_new_connection_displaces_one_that_is_still_open() {
    let Running { address, client: old, .. } = start("", "").await;
    let new = Client::connect(&address, 7).await.unwrap();
    old.role().wait_for(|role| *role == Role::Backup).await.unwrap();
    assert!(matches!(old.write(Vec::new()).await, Err(Error::NotPrimary)));
    assert_eq!(new.device().cookie().await.unwrap(), Some(1));
    drop(new);
    old.role().wait_for(|role| *role == Role::Vacant).await.unwrap();
    assert!(matches!(Client::connect(&address, 8).await, Err(Error::NoDevice(8))));
}

#[test]
fn what_it_cannot_run_is_refused_with_file_line_and_construct() {
    for (statement, construct) in [
        ("for (;;) { }", "`for`"),
        ("varbit<8> sized;", "the type `varbit`"),
        ("bit<129> wide;", "`bit<129>`"),
        ("hdr.x[1].c = 2 / hdr.x[1].c;", "division"),
        ("hdr.x[hdr.x[1].a].c = 1;", "an index"),
        ("s.mcast_grp = 1;", "`mcast_grp`"),
        ("clone(CloneType.E2E, 1);", "clones other than"),
        ("truncate(1);", "`truncate`"),
        (&"{".repeat(5000), "nesting"),
    ] {
        let error = p4info(&format!("#line 100 \"mine.p4\"{}", PROGRAM.replace("/*INGRESS*/", statement)))
            .unwrap_err()
            .to_string();
        assert!(error.starts_with("mine.p4:112: ") && error.contains(construct), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_program_is_taken_or_refused_at_one_of_its_lines(swaps in prop::collection::vec(any::<[prop::sample::Index; 2]>(), 1..3)) {
        let program = PROGRAM.replace("/*INGRESS*/", "if (t.apply().hit) { hdr.x[0] = hdr.x[1]; to(hdr.x[0].b[8:0]); }");
        let mut pieces: Vec<&str> = program.split_inclusive([' ', '(', '.', '[', '<']).collect();
        swaps.iter().for_each(|[a, b]| {
            let from = pieces[b.index(pieces.len())];
            *a.get_mut(&mut pieces) = from;
        });
        let damaged = pieces.concat();
        prop_assert!(p4info(&damaged).err().is_none_or(|error| (1..=damaged.lines().count() as u32 + 1).contains(&error.line)));
    }
}
