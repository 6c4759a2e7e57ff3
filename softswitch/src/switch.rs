//! One switch: its ports on one side, P4Runtime on the other.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use segscope_p4runtime::proto::v1::ForwardingPipelineConfig;
use segscope_p4runtime::proto::v1::p4_runtime_server::P4RuntimeServer;
use tokio::net::TcpListener;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::transport::{Certificate, Identity, ServerTlsConfig};

use crate::ir::Program;
use crate::p4info::{Ids, derive};
use crate::run::{Chassis, Pipeline};
use crate::server::{Controllers, Service, packet_in};
use crate::{CompileError, Fault};

const MAX_MESSAGE: usize = 1 << 28;

/// A handle to a switch. It has no program until a controller gives it one.
#[derive(Clone)]
pub struct Switch {
    /// This kind of lock is fair in the end, so a flood on one port cannot shut out the others.
    device: Arc<Mutex<Device>>,
}

type Transmit = Box<dyn FnMut(u16, &[u8]) + Send>;

pub(crate) struct Device {
    pub(crate) id: u64,
    pub(crate) cpu_port: u16,
    pub(crate) loaded: Option<Loaded>,
    pub(crate) controllers: Controllers,
    chassis: Chassis,
    transmit: Transmit,
}

pub(crate) struct Loaded {
    pub(crate) config: ForwardingPipelineConfig,
    pub(crate) pipeline: Pipeline,
    pub(crate) ids: Ids,
}

impl Loaded {
    pub(crate) fn new(program: Program, config: ForwardingPipelineConfig) -> Self {
        let config = ForwardingPipelineConfig { p4info: Some(derive(&program)), ..config };
        Self { config, ids: Ids::of(&program), pipeline: Pipeline::new(program) }
    }
}

impl Switch {
    /// `transmit` gets each frame that leaves by a port other than the CPU's. It must not call this switch.
    /// A `cpu_port` above 511 is none.
    pub fn new(device_id: u64, cpu_port: u16, transmit: impl FnMut(u16, &[u8]) + Send + 'static) -> Self {
        let device = Device {
            id: device_id,
            cpu_port,
            loaded: None,
            controllers: Controllers::default(),
            chassis: Chassis::boot(),
            transmit: Box::new(transmit),
        };
        Self { device: Arc::new(Mutex::new(device)) }
    }

    /// Says which ports of a Tofino lead back to ingress, in place of the chip's own: 68 of each pipe, or 6 on Tofino 2.
    pub fn set_recirculation_ports(&self, ports: impl IntoIterator<Item = u16>) {
        self.device().chassis.recirculation_ports = Some(ports.into_iter().collect());
    }

    /// Moves the clock on, as if the switch had been up for that much longer.
    pub fn advance_clock(&self, by: Duration) {
        let ahead = &mut self.device().chassis.clock_ahead;
        *ahead = ahead.saturating_add(by);
    }

    /// Replaces the program, as a controller could.
    pub fn load(&self, source: String) -> Result<(), CompileError> {
        let program = crate::compile(&source)?;
        let config = ForwardingPipelineConfig { p4_device_config: source.into(), ..Default::default() };
        self.device().loaded = Some(Loaded::new(program, config));
        Ok(())
    }

    /// Takes in a frame, and returns once all that it causes has been transmitted.
    pub fn receive(&self, port: u16, frame: &[u8]) -> Result<(), Fault> {
        self.device().receive(port, frame)
    }

    /// Serves P4Runtime until the future is dropped.
    pub async fn serve(self, listener: TcpListener) -> std::io::Result<()> {
        self.serve_by(Server::builder(), listener).await
    }

    /// As [`Self::serve`], over TLS. All are PEM. With `client_ca`, a client needs a certificate that it signed.
    pub async fn serve_tls(
        self,
        listener: TcpListener,
        cert: &[u8],
        key: &[u8],
        client_ca: Option<&[u8]>,
    ) -> std::io::Result<()> {
        let config = ServerTlsConfig::new().identity(Identity::from_pem(cert, key));
        let config = client_ca.into_iter().map(Certificate::from_pem).fold(config, ServerTlsConfig::client_ca_root);
        self.serve_by(Server::builder().tls_config(config).map_err(std::io::Error::other)?, listener).await
    }

    async fn serve_by(self, server: Server, listener: TcpListener) -> std::io::Result<()> {
        let service = P4RuntimeServer::new(Service::new(self)).max_decoding_message_size(MAX_MESSAGE);
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        server.serve_with_incoming(service, incoming).await.map_err(std::io::Error::other)
    }

    pub(crate) fn device(&self) -> MutexGuard<'_, Device> {
        self.device.lock()
    }
}

impl Device {
    pub(crate) fn receive(&mut self, port: u16, frame: &[u8]) -> Result<(), Fault> {
        let Some(Loaded { pipeline, config, .. }) = &mut self.loaded else { return Ok(()) };
        pipeline.process(port, frame, &self.chassis, &mut |port, frame| {
            if port != self.cpu_port {
                (self.transmit)(port, frame);
            } else if let Some(packet) = packet_in(config, frame) {
                self.controllers.send_to_primary(packet);
            }
        })
    }
}
