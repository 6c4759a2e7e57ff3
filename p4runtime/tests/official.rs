use std::io::Write;
use std::process::Command;

use segscope_p4runtime::{Client, Device, Error};
use tokio::net::{TcpListener, TcpStream};

#[test]
fn our_messages_are_the_standards() {
    let Some(python) = std::env::var_os("SEGSCOPE_TEST_PYTHON") else {
        let why = "SEGSCOPE_TEST_PYTHON does not name a Python with finsy; scripts/test sets one up";
        return std::io::stderr()
            .write_all(format!("SKIPPED the check of our .proto files: {why}\n").as_bytes())
            .unwrap();
    };
    let arguments = ["tests/check_descriptors.py", concat!(env!("OUT_DIR"), "/descriptors.binpb")];
    let output = Command::new(python).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[tokio::test]
async fn a_grpc_server_without_p4runtime_is_named_as_such() {
    let incoming = tonic::transport::server::TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = incoming.local_addr().unwrap().to_string();
    tokio::spawn(tonic::transport::Server::builder().add_routes(Default::default()).serve_with_incoming(incoming));
    let said = Client::connect(&address, 0).await.unwrap_err().to_string();
    assert!(said.contains("does not offer the P4Runtime service") && said.contains("--p4rt-server"), "{said}");
}

#[tokio::test]
async fn a_server_that_never_answers_hangs_no_call() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let device = Device::connect(&listener.local_addr().unwrap().to_string(), 0).await.unwrap();
    tokio::time::pause();
    let calls = [
        device.api_version().await.map(drop),
        device.cookie().await.map(drop),
        device.read(Vec::new()).await.map(drop),
    ];
    for outcome in calls.into_iter().chain([Client::outbid(device).await.map(drop)]) {
        assert!(matches!(outcome, Err(Error::Deadline { .. })), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_server_that_stops_answering_hangs_no_write_and_no_push() {
    let (switch, relay) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (mut far, address) =
        (TcpStream::connect(switch.local_addr().unwrap()).await.unwrap(), relay.local_addr().unwrap().to_string());
    tokio::spawn(segscope_softswitch::Switch::new(0, 255, |_, _| {}).serve(switch));
    let (device, near) = tokio::join!(Device::connect(&address, 0), relay.accept());
    let mut near = near.unwrap().0;
    // Once the client is primary, nothing more is relayed.
    let client = tokio::select! {
        client = Client::outbid(device.unwrap()) => client.unwrap(),
        ended = tokio::io::copy_bidirectional(&mut near, &mut far) => panic!("{ended:?}"),
    };
    tokio::time::pause();
    for outcome in
        [client.write(vec![Default::default()]).await, client.set_pipeline(Default::default(), Vec::new(), 1).await]
    {
        assert!(matches!(outcome, Err(Error::Deadline { .. })), "{outcome:?}");
    }
}

/// BMv2 serves none, so no feature may need one.
#[test]
fn no_message_can_name_a_register() {
    let descriptors = std::fs::read(concat!(env!("OUT_DIR"), "/descriptors.binpb")).unwrap();
    let has = |name: &str| descriptors.windows(name.len()).any(|window| window == name.as_bytes());
    assert!(has("CounterEntry") && !has("RegisterEntry"));
}
