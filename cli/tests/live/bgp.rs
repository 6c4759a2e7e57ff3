//! BGP-LS through a real GoBGP, and Prefix-SIDs with a real FRR bgpd.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use serde_json::{Value, json};

use crate::on_both_switches;
use crate::process::{Place, Process, has, until};
use crate::router::{Controller, PEERS, Router};
use crate::testbed::{BY_B, DIRECT, TRIANGLE, Testbed};

on_both_switches!(switches_follow_bgp_ls_while_another_peer_floods);

const RECEIVER: &str = include_str!("../../../examples/peers/bgp-ls.yaml");
const NETWORK: &str = include_str!("../../../examples/peers/network.yaml");

fn sender(bgp: &str) -> String {
    format!("{}\nbgp: {{ as: 65000, router_id: 192.0.2.101, {bgp} }}", NETWORK.split("\npolicies:").next().unwrap())
}

/// Each as `label via out`.
fn labels(controller: &Controller, node: &str) -> Vec<String> {
    let rows = controller.rows(&format!("labels --node {node}"));
    rows.iter()
        .map(|row| {
            format!("{} {} {}", row["label"], row["next_hops"][0]["via"], row["next_hops"][0]["out"]).replace('"', "")
        })
        .collect()
}

#[test]
fn link_state_goes_to_gobgp_and_comes_from_it() {
    let Some(router) = has("gobgpd", "BGP-LS").then(|| Router::start("BGP-LS")).flatten() else { return };
    let mut gobgpd = router
        .place
        .start(&format!("exec f -- gobgpd --pprof-disable --api-hosts 127.0.0.1:50051 -f {PEERS}/gobgpd.toml"));
    let file = sender("peers: { gobgp: { address: 127.0.0.2, source: 127.0.0.3, link_state: send, srv6: false } }")
        .replace("sid_index: 2", "sid_index: 2, locator: fc00:0:2::/48");
    let (sender, mut receiver) = (router.controller("sender", &file, ""), router.controller("receiver", RECEIVER, ""));
    until("the labels have come through", || {
        labels(&receiver, "r2") == ["16001 r1 pop", "16003 r3 pop", "16004 r3 30004"]
    });
    let r3 = &receiver.rows("nodes --node r3")[0];
    assert_eq!(
        (&r3["source"], &r3["srgb"], &r3["can_tap"]),
        (&json!("IS-IS by BGP-LS from gobgp"), &json!(["30000-37999"]), &json!(true))
    );
    let peer = &receiver.rows("peers")[0];
    assert_eq!(
        (&peer["state"], &peer["received"], &peer["nodes"]),
        (&json!("up"), &json!(4 + 6 + 5), &json!(["r1", "r2", "r3", "r4"]))
    );
    assert!(receiver.rows("sids --node r3").iter().any(|sid| sid["sid"] == 15004 && sid["to"] == "r4"));
    assert!(router.place.stdout("exec f -- gobgp global rib summary -a ls").contains("Destination: 15,"));

    router.place.write("sender.yaml", file.replace("  - { between: [r3/4, r4/3] }\n", ""));
    sender.process.signal(Signal::HUP);
    until("the link is withdrawn", || labels(&receiver, "r2") == ["16001 r1 pop", "16003 r3 pop"]);
    gobgpd.signal(Signal::KILL);
    gobgpd.wait();
    receiver.process.says("BGP peer gobgp is down");
    assert_eq!(labels(&receiver, "r2").len(), 2, "what was learned stays");
}

#[test]
fn prefix_sids_go_to_frr_and_come_from_it_under_tcp_md5() {
    let Some(router) = Router::start("BGP Prefix-SID") else { return };
    router.daemon("bgpd", "--listenon 10.9.0.1");
    router.vtysh(&[
        "configure",
        "router bgp 65001",
        "neighbor 10.9.0.100 password a-word",
        "address-family ipv4 unicast",
        "network 192.0.2.1/32 label-index 11",
    ]);
    router.place.write("key", "a-word\n");
    let controller =
        router.controller("network", &NETWORK.replace("prefix_sids: both", "prefix_sids: both, key_file: key"), "");
    until("FRR has ours", || router.vtysh(&["show bgp ipv4 labeled-unicast 192.0.2.4/32"]).contains("Label Index: 4"));
    until("its index has taken the place of the file's", || {
        labels(&controller, "r3").contains(&"30011 r2 16011".into())
    });
    let sid = |node: &str| {
        controller.rows(&format!("sids --node {node}")).into_iter().find(|sid| sid["behavior"] == "Prefix-SID").unwrap()
    };
    assert_eq!((&sid("r1")["source"], &sid("r2")["source"]), (&json!("BGP from r1"), &json!("file")));
    assert_eq!((&sid("198.51.100.9")["sid"], &sid("198.51.100.9")["installed"]), (&json!("index 9"), &json!(false)));
    router.vtysh(&["configure", "router bgp 65001", "address-family ipv4 unicast", "no network 192.0.2.1/32"]);
    until("it is withdrawn", || labels(&controller, "r3").contains(&"30001 r2 16001".into()));
}

#[test]
fn a_listener_takes_only_its_peers_and_only_with_their_key() {
    let Some(router) = Router::start("BGP's listener") else { return };
    router.place.write("key", "a-word\n");
    router.place.write("wrong", "another\n");
    let peers = "good: { address: 127.0.0.3, passive: true, key_file: key }, bad: { address: 127.0.0.4, passive: true, key_file: key }";
    let file =
        format!("version: 1\nbgp: {{ as: 65000, router_id: 192.0.2.100, listen: 127.0.0.2, peers: {{ {peers} }} }}");
    let mut listener = router.controller("listener", &file, "");
    let from = |host: u8, more: &str| {
        sender(&format!("peers: {{ p: {{ address: 127.0.0.2, source: 127.0.0.{host}, link_state: send{more} }} }}"))
    };
    let (mut bad, mut stranger) =
        (router.controller("bad", &from(4, ", key_file: wrong"), ""), router.controller("stranger", &from(5, ""), ""));
    listener.process.says("BGP refuses 127.0.0.5, which is not among the file's peers");
    stranger.process.says("with no OPEN: 127.0.0.5 is not among its peers");
    let mut misplaced = router.controller("misplaced", &from(5, "").replace("127.0.0.5", "203.0.113.5"), "");
    misplaced.process.says("its `source`, 203.0.113.5, is no address of this host");
    assert!(listener.refusal("show nodes").contains("no link state yet"));

    let _good = router.controller("good", &from(3, ", key_file: key"), "");
    until("the MicroTap-SID has come", || {
        listener.rows("sids --node r2").iter().any(|sid| sid["sid"] == 16077 && sid["to"] == "copy to index:77")
    });
    bad.process.says("it does not answer, which is also how a wrong or missing TCP-MD5 key looks");
    let states: Vec<Value> = listener.rows("peers").iter().map(|peer| json!([peer["name"], peer["state"]])).collect();
    assert_eq!(states, [json!(["bad", "down"]), json!(["good", "up"])]);
    assert!(
        router
            .place
            .refusal(&format!("exec f -- {} run listener.yaml", crate::process::SEGSCOPE))
            .contains("BGP cannot listen on 127.0.0.2:179")
    );
}

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// An OPEN of AS 1 with that in each byte of its identifier, and a KEEPALIVE.
fn greeting(id: u8) -> Vec<u8> {
    [message(1, &[4, 0, 1, 0, 0, id, id, id, id, 8, 2, 6, 1, 4, 0x40, 4, 0, 71]), message(4, &[])].concat()
}

/// A controller's connection to its peer, on which that has not answered, and then the peer's to it.
fn collide() -> (Place, Process, TcpStream, TcpStream) {
    let (place, peer) = (Place::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let [own, theirs] = [TcpListener::bind("127.0.0.1:0").unwrap().local_addr(), peer.local_addr()].map(Result::unwrap);
    let bgp = format!("as: 1, router_id: 2.2.2.2, listen: '{own}', peers: {{ p: {{ address: '{theirs}' }} }}");
    place.write("net.yaml", format!("version: 1\nbgp: {{ {bgp} }}"));
    let controller = place.start("run net.yaml");
    let mut first = peer.accept().unwrap().0;
    first.read_exact(&mut [0; 19]).unwrap();
    (place, controller, first, TcpStream::connect(own).unwrap())
}

/// RFC 4271 section 6.8.
#[test]
fn of_two_connections_that_of_the_higher_identifier_stays() {
    for id in [1, 9] {
        let (_place, mut controller, mut first, mut second) = collide();
        second.write_all(&greeting(id)).unwrap();
        let mut last_words = Vec::new();
        if id == 9 { &first } else { &second }.read_to_end(&mut last_words).unwrap();
        assert!(last_words.ends_with(&message(3, &[6, 7])), "{id}: {last_words:?}");
        if id == 1 {
            first.write_all(&greeting(id)).unwrap();
        }
        controller.says("BGP peer p is up");
    }
}

#[test]
fn a_second_connection_outlasts_the_first() {
    let (place, mut controller, first, mut second) = collide();
    second.write_all(&greeting(9)[..9]).unwrap();
    until("the API has had a turn, and so has the listener", || !place.show("peers").is_empty());
    drop(first);
    controller.says("BGP peer p is down");
    second.write_all(&greeting(9)[9..]).unwrap();
    controller.says("BGP peer p is up");
}

#[test]
fn a_controller_that_cannot_listen_calls_no_peer() {
    let listen = |host: u8| TcpListener::bind(format!("127.0.0.{host}:0")).unwrap();
    // With many, the first would have time to call while the last are made.
    let (place, occupant, peers) = (Place::new(), listen(1), (2..=250).map(listen).collect::<Vec<_>>());
    let named =
        |(number, peer): (_, &TcpListener)| format!("p{number}: {{ address: '{}' }}", peer.local_addr().unwrap());
    let names = peers.iter().enumerate().map(named).collect::<Vec<_>>().join(", ");
    let (taken, bgp) = (occupant.local_addr().unwrap(), format!("as: 1, router_id: 2.2.2.2, peers: {{ {names} }}"));
    let pcep = format!(
        "nodes: {{ a: {{ kind: external }} }}\npcep: {{ listen: '{taken}', peers: {{ a: {{ address: 127.0.0.2 }} }} }}"
    );
    for (protocol, file) in
        [("BGP", format!("bgp: {{ {bgp}, listen: '{taken}' }}")), ("PCEP", format!("bgp: {{ {bgp} }}\n{pcep}"))]
    {
        place.write("net.yaml", format!("version: 1\n{file}"));
        let refusal = place.refusal("run net.yaml");
        assert!(refusal.contains(&format!("{protocol} cannot listen on {taken}")), "{refusal}");
        let called = peers.iter().filter(|peer| peer.set_nonblocking(true).and_then(|()| peer.accept()).is_ok());
        assert_eq!(called.count(), 0, "{protocol}");
    }
}

/// Opens a session, and then sends one malformed update after another, for as long as it is listened to.
fn flood(mut stream: TcpStream) -> std::io::Result<()> {
    stream.write_all(&greeting(9))?;
    // Its one attribute is an ORIGIN that cannot be, and its route is 10.0.0.0/8.
    let updates = message(2, &[0, 0, 0, 4, 0x40, 1, 1, 9, 8, 10]).repeat(1000);
    loop {
        stream.write_all(&updates)?;
    }
}

fn switches_follow_bgp_ls_while_another_peer_floods(rig: Rig) {
    let (testbed, flooder) = (Testbed::start(TRIANGLE, rig), TcpListener::bind("127.0.0.9:0").unwrap());
    let [port, flooder_at] =
        [TcpListener::bind("127.0.0.8:0").unwrap().local_addr(), flooder.local_addr()].map(Result::unwrap);
    std::thread::spawn(move || flood(flooder.accept()?.0));
    let bare = ["$a", "$b", "$d"].iter().fold(TRIANGLE.to_owned(), |file, it| file.replace(it, "{}"));
    let feed = format!(
        "{bare}bgp: {{ as: 1, router_id: 1.1.1.1, listen: '{port}', peers: {{ p: {{ address: 127.0.0.7, passive: true, link_state: send }} }} }}"
    );
    testbed.place.write("feed.yaml", &feed);
    let sender = testbed.place.start("run feed.yaml");
    // Its own file has no locator, and would send the traffic the other way.
    let own = ["a", "b", "d"].iter().fold(TRIANGLE.replace("metric: 50", "metric: 1"), |file, it| {
        file.replace(&format!("locator: fc00:0:{it}::/48, "), "")
    });
    let peers = format!("feed: {{ address: '{port}', source: 127.0.0.7 }}, flood: {{ address: '{flooder_at}' }}");
    testbed.write("net.yaml", &format!("{own}bgp: {{ as: 1, router_id: 2.2.2.2, peers: {{ {peers} }} }}"));
    let mut controller = testbed.run("run net.yaml");
    until("copies come", || !testbed.got("m").is_empty());
    controller.says("BGP peer flood: an update's routes are taken as withdrawn");

    testbed.place.write("feed.yaml", feed.replace("metric: 50", "metric: 5"));
    sender.signal(Signal::HUP);
    testbed.flows(DIRECT);
    testbed.place.write("feed.yaml", &feed);
    sender.signal(Signal::HUP);
    testbed.flows(BY_B);
    assert_eq!((controller.said("BGP peer flood").len(), controller.said("is down: it").len()), (2, 0));
}
