//! An embedded switch in this process, with P4Runtime on a loopback port.

use std::net::SocketAddr;
use std::thread::JoinHandle;

use segscope_model::network::{Node, Port};
use segscope_p4src::Target;
use segscope_softswitch::Switch;
use tokio::sync::oneshot;

use crate::Error;
use crate::switch::DEVICE_ID;

/// Its server has a thread of its own. So it never stalls a controller, and its connections end when it is dropped.
pub(crate) struct Embedded {
    pub(crate) switch: Switch,
    server: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Embedded {
    pub(crate) fn start(
        address: SocketAddr,
        node: &Node,
        target: Target,
        mut transmit: impl FnMut(Port, &[u8]) + Send + 'static,
    ) -> Result<Self, Error> {
        let switch = Switch::new(DEVICE_ID, node.cpu_port(target).0, move |port, frame| transmit(Port(port), frame));
        switch.set_recirculation_ports(node.recirculation_ports(target).iter().map(|port| port.0));
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let ((stop, stopped), served) = (oneshot::channel(), switch.clone());
        let serve = async move {
            tokio::select! {
                outcome = served.serve(tokio::net::TcpListener::from_std(listener)?) => outcome,
                _ = stopped => Ok(()),
            }
        };
        let thread = std::thread::Builder::new().name("P4Runtime".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            if let Err(error) = runtime.and_then(|runtime| runtime.block_on(serve)) {
                tracing::error!("the switch at {address} has stopped: {error}");
            }
        })?;
        Ok(Self { switch, server: Some((stop, thread)) })
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.server.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
