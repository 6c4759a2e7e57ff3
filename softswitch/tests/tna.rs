//! The switch as a Tofino, on a program that has nothing to do with Segment Routing. What is expected is from
//! the public description of TNA and from `tofino1_base.p4`.

use std::sync::mpsc;

use segscope_p4runtime::proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use segscope_p4runtime::{Client, Error};
use segscope_softswitch::{Switch, p4info};
use tokio::net::TcpListener;

const PROGRAM: &str = r#"
#include <core.p4>
#include <tna.p4>
header h { bit<16> a; bit<16> b; bit<16> sum; }
header note_h { bit<8> note; }
struct H { h x; }
struct M { MirrorId_t session; bit<8> note; bool is_wrong; bit<16> rest; }
parser IP(packet_in p, out H hdr, out M m, out ingress_intrinsic_metadata_t md) {
    Checksum() whole;
    Checksum() rest;
    state start {
        p.extract(md);
        p.advance(PORT_METADATA_SIZE);
        p.extract(hdr.x);
        whole.add(hdr.x);
        m.is_wrong = whole.verify();
        rest.subtract({ hdr.x.a, hdr.x.sum });
        rest.subtract_all_and_deposit(m.rest);
        transition accept;
    }
}
control I(inout H hdr, inout M m, in ingress_intrinsic_metadata_t md, in ingress_intrinsic_metadata_from_parser_t parsed,
        inout ingress_intrinsic_metadata_for_deparser_t deparser, inout ingress_intrinsic_metadata_for_tm_t tm) {
    apply { /*INGRESS*/ }
}
control ID(packet_out p, inout H hdr, in M m, in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Mirror() mirror;
    Checksum() sum;
    apply {
        if (deparser.mirror_type == 1) { mirror.emit<note_h>(m.session, { m.note }); }
        if (m.note == 9) { hdr.x.sum = sum.update({ hdr.x.a, m.rest }); }
        p.emit(hdr);
    }
}
parser EP(packet_in p, out H hdr, out M m, out egress_intrinsic_metadata_t md) {
    state start { p.extract(md); p.extract(hdr.x); transition accept; }
}
control E(inout H hdr, inout M m, in egress_intrinsic_metadata_t md, in egress_intrinsic_metadata_from_parser_t parsed,
        inout egress_intrinsic_metadata_for_deparser_t deparser, inout egress_intrinsic_metadata_for_output_port_t out_port) {
    apply { /*EGRESS*/ }
}
control ED(packet_out p, inout H hdr, in M m, in egress_intrinsic_metadata_for_deparser_t deparser) {
    apply { p.emit(hdr); }
}
Pipeline(IP(), I(), ID(), EP(), E(), ED()) pipe;
Switch(pipe) main;
"#;

/// The words are 0x5555, 0xcd7a and their checksum. RFC 1624 section 4 changes the first to 0x3285, and gets 0.
const FRAME: &[u8] = b"\x55\x55\xcd\x7a\xdd\x2f";

const TO_2: &str = "tm.ucast_egress_port = 2;";

struct Running {
    switch: Switch,
    client: Client,
    sent: mpsc::Receiver<(u16, Vec<u8>)>,
}

impl Running {
    async fn start(architecture: &str, ingress: &str, egress: &str) -> Self {
        let (transmit, sent) = mpsc::channel();
        let switch = Switch::new(0, 192, move |port, frame| transmit.send((port, frame.to_vec())).unwrap());
        let program = PROGRAM.replace("/*INGRESS*/", ingress).replace("/*EGRESS*/", egress);
        switch.load(program.replace("tna.p4", &format!("{architecture}.p4"))).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(switch.clone().serve(listener));
        Self { switch, client: Client::connect(&address, 0).await.unwrap(), sent }
    }

    fn process(&self, frame: &[u8]) -> Vec<(u16, Vec<u8>)> {
        self.switch.receive(1, frame).unwrap();
        self.sent.try_iter().collect()
    }

    async fn session(&self, session_id: u32, ports: &[u32], packet_length_bytes: i32) -> Result<(), Error> {
        let replica =
            |port: &u32| v1::Replica { port_kind: Some(v1::replica::PortKind::EgressPort(*port)), instance: 0 };
        let replicas = ports.iter().map(replica).collect();
        let session = v1::CloneSessionEntry { session_id, replicas, packet_length_bytes, class_of_service: 0 };
        let entry = v1::PacketReplicationEngineEntry { r#type: Some(Type::CloneSessionEntry(session)) };
        let entity = Some(v1::Entity { entity: Some(Entity::PacketReplicationEngineEntry(entry)) });
        self.client.write(vec![v1::Update { r#type: v1::update::Type::Insert.into(), entity }]).await
    }
}

#[tokio::test]
async fn packets_go_as_on_the_chip() {
    let looped = "if (md.ingress_port == 1) { tm.ucast_egress_port = 68; } else { TO_2 hdr.x.a = 68; }";
    let changed = Some(&b"\x00\x44\xcd\x7a\xdd\x2f"[..]);
    for (why, ingress, egress, frame, expected) in [
        ("without a port, it is dropped", "", "", FRAME, None),
        ("a later port cancels no drop", "deparser.drop_ctl = 1; TO_2", "", FRAME, None),
        ("egress can drop", "TO_2", "deparser.drop_ctl = 1;", FRAME, None),
        ("egress can be bypassed", "TO_2 tm.bypass_egress = 1;", "deparser.drop_ctl = 1;", FRAME, Some(FRAME)),
        ("metadata stays in ingress", "TO_2 m.note = 1;", "hdr.x.a = 68 + (bit<16>) m.note;", FRAME, changed),
        ("port 68 recirculates", looped, "", FRAME, changed),
        ("an unread parser error drops", "TO_2", "", b"\x01", None),
        ("one that is read does not", "if (parsed.parser_err != 0) { TO_2 }", "", b"\x01", Some(b"\x01")),
        ("a right checksum", "if (!m.is_wrong) { TO_2 }", "", FRAME, Some(FRAME)),
        ("a wrong checksum", "if (!m.is_wrong) { TO_2 }", "", b"\x55\x55\xcd\x7a\xdd\x2e", None),
        ("an updated one", "TO_2 m.note = 9; hdr.x.a = 0x3285;", "", FRAME, Some(b"\x32\x85\xcd\x7a\x00\x00")),
    ] {
        let running = Running::start("tna", &ingress.replace("TO_2", TO_2), egress).await;
        assert_eq!(running.process(frame), Vec::from_iter(expected.map(|frame| (2, frame.to_vec()))), "{why}");
    }
}

#[tokio::test]
async fn a_mirror_is_its_header_and_the_frame_as_it_arrived() {
    let ingress =
        "deparser.mirror_type = 1; m.session = (MirrorId_t) hdr.x.a; m.note = 7; hdr.x.a = 0; deparser.drop_ctl = 1;";
    let running = Running::start("tna", ingress, "").await;
    running.session(1, &[3], 0).await.unwrap();
    running.session(2, &[4], 8).await.unwrap();
    assert_eq!(running.process(b"\0\x01abcdefgh"), [(3, b"\x07\0\x01abcdefgh".to_vec())]);
    assert_eq!(running.process(b"\0\x02abcdefgh"), [(4, b"\x07\0\x02abcde".to_vec())]);
    assert_eq!(running.process(b"\0\x03abcdefgh"), []);
}

#[tokio::test]
async fn it_has_the_chips_limits() {
    for (architecture, last) in [("tna", 1015), ("t2na", 255)] {
        let running = Running::start(architecture, "", "").await;
        running.session(last, &[1], 0).await.unwrap();
        assert!(matches!(running.session(last + 1, &[1], 0).await, Err(Error::Batch(_))));
        assert!(matches!(running.session(1, &[1, 2], 0).await, Err(Error::Batch(_))));
    }
    let long = PROGRAM.replace("{ bit<8> note; }", "{ bit<128> a; bit<128> b; bit<8> note; }");
    assert!(p4info(&long.replace("{ m.note }", "{ 0, 0, m.note }")).unwrap_err().to_string().contains("32 bytes"));
    assert!(p4info(&PROGRAM.replace("/*INGRESS*/", "tm.qid = 1;")).unwrap_err().to_string().contains("`qid`"));
}
