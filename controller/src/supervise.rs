//! Keeps one switch programmed, through its restarts and other controllers' visits.

use std::convert::Infallible;
use std::time::Duration;

use segscope_model::network::Port;
use segscope_p4runtime::Role;
use segscope_p4src::contract::PuntReason;
use segscope_wire::ethernet::Frame;
use segscope_wire::ip::Ipv6Packet;
use tracing::{debug, info, warn};

use crate::{Error, Pipeline, Plan, Punt, Session};

const RETRY: Duration = Duration::from_millis(500);
const AUDIT: Duration = Duration::from_secs(30);

/// Times stay good for half an hour without a controller, even if it dies just before an audit.
const CLOCK_HORIZON: Duration = Duration::from_secs(31 * 60);

/// A switch that someone else started, and what it should hold.
#[derive(Debug, Clone)]
pub struct Switch {
    pub name: String,
    pub address: String,
    pub device_id: u64,
    pub cpu_port: Port,
    pub pipeline: std::sync::Arc<Pipeline>,
    pub plan: Plan,
}

/// Programs the switch and leaves it. Fails if it is not up.
pub async fn program_once(switch: &Switch) -> Result<(), Error> {
    program(switch, &mut open(switch).await?, true).await
}

/// Runs until the future is dropped. What happens is logged, and each fault once while it lasts.
pub async fn supervise(switch: &Switch) -> Infallible {
    let Switch { name, address, .. } = switch;
    let mut fault = Fault::default();
    loop {
        match open(switch).await {
            Ok(mut session) => {
                let Err(error) = hold(switch, &mut session, &mut fault).await;
                if is_displaced(&session, &error) {
                    info!("{name}: another controller has taken over; standing by");
                    let _ = session.client.role().wait_for(|role| *role != Role::Backup).await;
                } else {
                    fault.report(format!("{name}: {error}; connecting again"));
                }
            }
            Err(error) => fault.report(format!("{name}: waiting for the switch at {address}: {error}")),
        }
        tokio::time::sleep(RETRY).await;
    }
}

fn is_displaced(session: &Session, error: &Error) -> bool {
    *session.client.role().borrow() == Role::Backup
        || matches!(error, Error::P4Runtime(segscope_p4runtime::Error::NotPrimary))
}

#[derive(Default)]
struct Fault(Option<String>);

impl Fault {
    fn report(&mut self, message: String) {
        if self.0.as_ref() != Some(&message) {
            warn!("{message}");
        }
        self.0 = Some(message);
    }
}

async fn open(switch: &Switch) -> Result<Session, Error> {
    let session = Session::open(&switch.address, switch.device_id, switch.cpu_port, &switch.pipeline).await?;
    let program = if session.pushed_pipeline() { "pushed the program" } else { "it runs the program already" };
    info!("{}: connected to {}; {program}", switch.name, switch.address);
    Ok(session)
}

async fn program(switch: &Switch, session: &mut Session, is_first: bool) -> Result<(), Error> {
    // A table that is too small must not keep the clock from being set.
    let writes = match session.reconcile(&switch.plan).await {
        Err(error @ Error::P4Runtime(_)) => return Err(error),
        writes => writes,
    };
    let clock = session.set_clock(&switch.plan, CLOCK_HORIZON).await;
    let (name, writes, (clock, clock_writes)) = (&switch.name, writes?, clock?);
    if is_first {
        let (entries, within) = (switch.plan.entries.len(), clock.uncertainty().as_micros());
        info!("{name}: ready: {entries} entries, {writes} writes; clock within {within} µs, {clock_writes} writes");
    } else if writes > 0 {
        warn!("{name}: the switch differed from its plan; {writes} writes put it right");
    }
    Ok(())
}

async fn hold(switch: &Switch, session: &mut Session, fault: &mut Fault) -> Result<Infallible, Error> {
    let mut role = session.client.role();
    let mut is_first = true;
    loop {
        match program(switch, session, is_first).await {
            Ok(()) => (is_first, *fault) = (false, Fault::default()),
            Err(error @ Error::P4Runtime(_)) => return Err(error),
            Err(error) => fault.report(format!("{}: {error}", switch.name)),
        }
        let mut audit = std::pin::pin!(tokio::time::sleep(AUDIT));
        loop {
            tokio::select! {
                punt = session.next_punt() => log(&switch.name, &punt?),
                Ok(()) = role.changed() => match *role.borrow_and_update() {
                    Role::Primary => {}
                    Role::Disconnected => return Err(segscope_p4runtime::Error::Closed.into()),
                    _ => return Err(segscope_p4runtime::Error::NotPrimary.into()),
                },
                () = &mut audit => break,
            }
        }
        session.audit();
    }
}

fn log(name: &str, punt: &Punt) {
    let packet = Frame::decode(&punt.frame).and_then(|frame| Ipv6Packet::decode(frame.payload));
    match (punt.reason, punt.tai, packet) {
        (PuntReason::Oam, Some(tai), Ok(Ipv6Packet { src, dst, .. })) => {
            let (seconds, nanos) = (tai / 1_000_000_000, tai % 1_000_000_000);
            info!("{name}: O-flag copy from port {} at {seconds}.{nanos:09} TAI: {src} > {dst}", punt.port);
        }
        (reason, ..) => debug!("{name}: {reason:?} packet of {} bytes from port {}", punt.frame.len(), punt.port),
    }
}
