//! A `simple_switch_grpc` process. Frames go in and out through its gRPC data plane, so it needs no interfaces.

use std::net::SocketAddr;
use std::process::Stdio;
use std::time::{Duration, Instant};

use segscope_codegen::find_on_path;
use segscope_model::network::Port;
use segscope_p4runtime::proto::p4::bm::PacketStreamRequest;
use segscope_p4runtime::proto::p4::bm::dataplane_interface_client::DataplaneInterfaceClient;
use tempfile::NamedTempFile;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;

use crate::reserved::Reserved;
use crate::switch::{DEVICE_ID, Frames};
use crate::{Error, sys};

const SWITCH: &str = "simple_switch_grpc";
const DEADLINE: Duration = Duration::from_secs(60);

pub(crate) fn check_installed() -> Result<(), Error> {
    let missing: Vec<_> = [SWITCH, "p4c-bm2-ss"].into_iter().filter(|tool| find_on_path(tool).is_none()).collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Missing(missing.join(" and "))) }
}

fn request(port: Port, frame: &[u8]) -> PacketStreamRequest {
    PacketStreamRequest { id: 0, device_id: DEVICE_ID, port: port.0.into(), packet: frame.to_vec() }
}

pub(crate) struct Bmv2 {
    process: Child,
    log: NamedTempFile,
    dataplane: DataplaneInterfaceClient<Channel>,
    _reserved: Reserved,
}

impl Bmv2 {
    pub(crate) async fn start(p4runtime: SocketAddr, cpu_port: Port) -> Result<Self, Error> {
        let reserved = Reserved::new()?;
        let dataplane = reserved.address;
        let log = NamedTempFile::new()?;
        let process = sys::end_with_us(&mut Command::new(SWITCH))
            .args(["--no-p4", "--device-id", &DEVICE_ID.to_string(), "--", "--cpu-port", &cpu_port.to_string()])
            .args(["--grpc-server-addr", &p4runtime.to_string(), "--dp-grpc-server-addr", &dataplane.to_string()])
            .stdin(Stdio::null())
            .stdout(log.as_file().try_clone()?)
            .stderr(log.as_file().try_clone()?)
            .kill_on_drop(true)
            .spawn()?;
        let channel =
            Channel::from_shared(format!("http://{dataplane}")).map_err(std::io::Error::other)?.connect_lazy();
        let mut switch = Self { process, log, dataplane: DataplaneInterfaceClient::new(channel), _reserved: reserved };

        let started = Instant::now();
        while TcpStream::connect(p4runtime).await.is_err() || TcpStream::connect(dataplane).await.is_err() {
            if switch.process.try_wait()?.is_some() || started.elapsed() > DEADLINE {
                return Err(switch.failure("it did not start"));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(switch)
    }

    fn failure(&self, what: impl std::fmt::Display) -> Error {
        let log = std::fs::read_to_string(self.log.path()).unwrap_or_default();
        let last: Vec<_> = log.lines().rev().take(5).collect();
        Error::Bmv2(last.iter().rev().fold(what.to_string(), |message, line| format!("{message}\n  {line}")))
    }

    /// Keeps the data plane open, in place of [`Self::process`]. The result gives the switch a frame; it blocks
    /// while the switch is behind, so it is for a thread that is not the runtime's.
    pub(crate) fn stream<T>(&self, transmit: T) -> impl Fn(Port, &[u8]) + Send + Sync + use<T>
    where
        T: Fn(Port, &[u8]) + Send + 'static,
    {
        let ((streams, current), mut dataplane) = (watch::channel(mpsc::channel(1).0), self.dataplane.clone());
        // BMv2 refuses the stream until it has a program.
        tokio::spawn(async move {
            while !streams.is_closed() {
                let (frames, requests) = mpsc::channel(64);
                streams.send_replace(frames);
                if let Ok(mut responses) = dataplane.packet_stream(ReceiverStream::new(requests)).await {
                    while let Ok(Some(response)) = responses.get_mut().message().await {
                        transmit(Port(response.port as u16), &response.packet);
                    }
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        });
        move |port: Port, frame: &[u8]| {
            let frames = current.borrow().clone();
            let _ = frames.blocking_send(request(port, frame));
        }
    }

    /// BMv2 ends a stream that we have closed only when it has no packet left in it, so nothing is missed.
    pub(crate) async fn process(&mut self, port: Port, frame: &[u8]) -> Result<Frames, Error> {
        let exchange = async {
            let mut responses =
                self.dataplane.packet_stream(tokio_stream::once(request(port, frame))).await?.into_inner();
            let mut frames = Vec::new();
            while let Some(response) = responses.message().await? {
                frames.push((Port(response.port as u16), response.packet));
            }
            Ok::<_, tonic::Status>(frames)
        };
        match tokio::time::timeout(DEADLINE, exchange).await {
            Ok(result) => result.map_err(|status| self.failure(status.message())),
            Err(_) => Err(self.failure("it did not finish with a packet")),
        }
    }
}
