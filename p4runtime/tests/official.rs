use std::io::Write;
use std::process::Command;

use segscope_p4runtime::{Client, Error};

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
    assert!(matches!(Client::connect(&address, 0).await, Err(Error::NoService)));
}
