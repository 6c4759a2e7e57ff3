//! What `segscope run` pushes to a Tofino's two servers. The mock here takes a push and does no more.

use std::path::Path;
use std::process::{Output, Stdio};

use futures::stream::{self, BoxStream, StreamExt};
use prost::Message;
use segscope_codegen::generate;
use segscope_p4runtime::proto::v1::p4_runtime_server::{P4Runtime, P4RuntimeServer};
use segscope_p4runtime::proto::v1::*;
use segscope_p4src::{Profile, Target};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Request, Response, Status, Streaming};

type Answer<T> = Result<Response<T>, Status>;

struct Mock {
    is_stratum: bool,
    pushes: mpsc::UnboundedSender<SetForwardingPipelineConfigRequest>,
}

#[tonic::async_trait]
impl P4Runtime for Mock {
    type StreamChannelStream = BoxStream<'static, Result<StreamMessageResponse, Status>>;
    type ReadStream = stream::Empty<Result<ReadResponse, Status>>;

    async fn capabilities(&self, _: Request<CapabilitiesRequest>) -> Answer<CapabilitiesResponse> {
        let response = CapabilitiesResponse { p4runtime_api_version: "1.3.0".into() };
        self.is_stratum.then(|| Response::new(response)).ok_or_else(|| Status::unimplemented(""))
    }

    async fn stream_channel(&self, _: Request<Streaming<StreamMessageRequest>>) -> Answer<Self::StreamChannelStream> {
        let update = Some(stream_message_response::Update::Arbitration(MasterArbitrationUpdate::default()));
        Ok(Response::new(stream::iter([Ok(StreamMessageResponse { update })]).chain(stream::pending()).boxed()))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        _: Request<GetForwardingPipelineConfigRequest>,
    ) -> Answer<GetForwardingPipelineConfigResponse> {
        Err(Status::failed_precondition("no program"))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<SetForwardingPipelineConfigRequest>,
    ) -> Answer<SetForwardingPipelineConfigResponse> {
        self.pushes.send(request.into_inner()).unwrap();
        Err(Status::aborted("no chip"))
    }

    async fn read(&self, _: Request<ReadRequest>) -> Answer<Self::ReadStream> {
        Err(Status::failed_precondition("no program"))
    }

    async fn write(&self, _: Request<WriteRequest>) -> Answer<WriteResponse> {
        Err(Status::failed_precondition("no program"))
    }
}

/// As `generate --compile` would leave it, but short enough to read.
fn leave_build(dir: &Path, target: Target) {
    let program = generate(&Profile::default(), target).unwrap();
    let usage = serde_json::json!({ "used": 1, "available": 1 });
    let summary = serde_json::json!({
        "cookie": format!("{:016x}", program.cookie()),
        "resources": { "stages": usage, "phv_containers": usage, "sram_blocks": usage, "tcam_blocks": usage },
    });
    let mut p4info = segscope_softswitch::p4info(&program.inlined()).unwrap();
    p4info.pkg_info.get_or_insert_default().arch = format!("of {}", dir.file_name().unwrap().display());
    std::fs::create_dir(dir).unwrap();
    for (name, content) in [
        (&*format!("{}.bin", target.name()), b"BIN".to_vec()),
        ("context.json", b"{ctx}".to_vec()),
        ("bfrt.json", b"{rt}".to_vec()),
        ("segscope.p4info.bin", p4info.encode_to_vec()),
        ("segscope.build.json", summary.to_string().into()),
    ] {
        std::fs::write(dir.join(name), content).unwrap();
    }
}

/// Gives the log, and what was pushed. `one` and `two` hold a build for each chip.
async fn run(is_stratum: bool, switch: &str, flags: &str) -> (String, Option<SetForwardingPipelineConfigRequest>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, (pushes, mut pushed)) = (listener.local_addr().unwrap(), mpsc::unbounded_channel());
    let service = P4RuntimeServer::new(Mock { is_stratum, pushes });
    tokio::spawn(Server::builder().serve_with_incoming(service, TcpIncoming::from(listener)));

    let dir = tempfile::tempdir().unwrap();
    leave_build(&dir.path().join("one"), Target::Tofino);
    leave_build(&dir.path().join("two"), Target::Tofino2);
    let file = format!("{{ version: 1, nodes: {{ s: {{ switch: {{ address: '{address}', {switch} }} }} }} }}");
    std::fs::write(dir.path().join("net.yaml"), file).unwrap();
    let mut command = tokio::process::Command::new(env!("CARGO_BIN_EXE_segscope"));
    command.args(["run", "net.yaml", "--once"]).args(flags.split_whitespace()).env("PATH", "").current_dir(&dir);
    let Output { stderr, .. } = command.stdin(Stdio::null()).output().await.unwrap();
    (String::from_utf8(stderr).unwrap(), pushed.try_recv().ok())
}

#[tokio::test]
async fn stratum_gets_a_bf_pipeline_config() {
    let (log, push) = run(true, "kind: stratum", "--compiled one").await;
    let push = push.expect(&log);
    let config = push.config.unwrap();
    // By the field numbers in Stratum's bf.proto: name, bfrt.json, and one profile of name, context, binary and pipes.
    let expected = b"\x0a\x08segscope\x12\x04{rt}\x1a\x18\x0a\x04pipe\x12\x05{ctx}\x1a\x03BIN\x22\x04\x00\x01\x02\x03";
    assert_eq!((push.device_id, &config.p4_device_config[..]), (1, &expected[..]));
    assert_eq!(config.p4info.as_ref().unwrap().pkg_info.as_ref().unwrap().arch, "of one");
    assert_eq!(config.p4info.unwrap().action_profiles[0].preamble.as_ref().unwrap().name, "pipe.ecmp");
}

#[tokio::test]
async fn bf_switchd_gets_each_part_behind_its_length() {
    let (log, push) = run(false, "kind: bf-switchd, target: tofino2", "--compiled one --compiled two").await;
    let push = push.expect(&log);
    let expected = b"\x08\0\0\0segscope\x03\0\0\0BIN\x05\0\0\0{ctx}\0\0\0\0";
    let config = push.config.unwrap();
    assert_eq!((push.device_id, &config.p4_device_config[..]), (0, &expected[..]));
    assert_eq!(config.p4info.unwrap().pkg_info.unwrap().arch, "of two");
}

#[tokio::test]
async fn nothing_is_pushed_that_the_switch_cannot_take() {
    for (is_stratum, switch, flags, words) in [
        (false, "kind: stratum", "--compiled one", "it is not Stratum"),
        (true, "kind: stratum", "--compiled two", "two holds no build of this profile for tofino"),
        (true, "kind: stratum", "--compiled three", "three holds no build: cannot read three/segscope.build.json"),
        (true, "kind: stratum", "", "does not run this program yet, and p4c-barefoot is not on PATH"),
    ] {
        let (log, push) = run(is_stratum, switch, flags).await;
        assert!(push.is_none() && log.contains(words), "{log}");
    }
}
