//! A `simple_switch_grpc` process. Frames go in and out through its gRPC data plane, so it needs no interfaces.

use std::net::{Ipv4Addr, SocketAddr};
use std::process::Stdio;
use std::time::{Duration, Instant};

use segscope_codegen::find_on_path;
use segscope_model::network::Port;
use segscope_p4runtime::proto::p4::bm::PacketStreamRequest;
use segscope_p4runtime::proto::p4::bm::dataplane_interface_client::DataplaneInterfaceClient;
use tempfile::NamedTempFile;
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::{Child, Command};
use tonic::transport::Channel;

use crate::Error;
use crate::switch::{DEVICE_ID, Frames};

const SWITCH: &str = "simple_switch_grpc";
const DEADLINE: Duration = Duration::from_secs(60);

/// Says which of the tools are missing, before the time for compiling is spent.
pub(crate) fn check_installed() -> Result<(), Error> {
    let missing: Vec<_> = [SWITCH, "p4c-bm2-ss"].into_iter().filter(|tool| find_on_path(tool).is_none()).collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Missing(missing.join(" and "))) }
}

/// BMv2 cannot say which port it took, so we choose one. The socket keeps it from being chosen again: gRPC
/// lets two servers share a port without a word, and each then gets some of the other's frames.
fn reserve_port() -> std::io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    // As this socket never listens, a server may now bind the same port.
    socket.set_reuseaddr(true)?;
    Ok(socket)
}

pub(crate) struct Bmv2 {
    process: Child,
    log: NamedTempFile,
    dataplane: DataplaneInterfaceClient<Channel>,
    _reserved: [TcpSocket; 2],
}

impl Bmv2 {
    pub(crate) async fn start(cpu_port: Port) -> Result<(Self, SocketAddr), Error> {
        let reserved = [reserve_port()?, reserve_port()?];
        let (p4runtime, dataplane) = (reserved[0].local_addr()?, reserved[1].local_addr()?);

        let log = NamedTempFile::new()?;
        let process = Command::new(SWITCH)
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
        while TcpStream::connect(p4runtime).await.is_err() {
            if switch.process.try_wait()?.is_some() || started.elapsed() > DEADLINE {
                return Err(switch.failure("it did not start"));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok((switch, p4runtime))
    }

    fn failure(&self, what: impl std::fmt::Display) -> Error {
        let log = std::fs::read_to_string(self.log.path()).unwrap_or_default();
        let last: Vec<_> = log.lines().rev().take(5).collect();
        Error::Bmv2(last.iter().rev().fold(what.to_string(), |message, line| format!("{message}\n  {line}")))
    }

    /// BMv2 ends a stream that we have closed only when it has no packet left in it, so nothing is missed.
    pub(crate) async fn process(&mut self, port: Port, frame: &[u8]) -> Result<Frames, Error> {
        let request = PacketStreamRequest { id: 0, device_id: DEVICE_ID, port: port.0.into(), packet: frame.to_vec() };
        let exchange = async {
            let mut responses = self.dataplane.packet_stream(tokio_stream::once(request)).await?.into_inner();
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_reserved_port_is_chosen_once_and_a_server_can_take_it() {
        // Among this many, ports that were let go would all but surely repeat.
        let reserved: Vec<_> = (0..500).map(|_| reserve_port().unwrap()).collect();
        let addresses: BTreeSet<_> = reserved.iter().map(|socket| socket.local_addr().unwrap()).collect();
        assert_eq!(addresses.len(), reserved.len());
        std::net::TcpListener::bind(addresses.first().unwrap()).unwrap();
    }
}
