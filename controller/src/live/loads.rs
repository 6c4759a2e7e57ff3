//! Keeps each port's load in the tables that probes take it from.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;

use segscope_p4runtime::{ActionCall, Key};
use segscope_wire::path_tracing::load_of;
use tokio::time::{Duration, Instant};

use super::{Keeper, lock};
use crate::Error;
use crate::counters::bytes_of_entries;
use crate::installed::{Change, Held, Installed};
use crate::plan::Gauge;
use crate::reconcile::Batches;
use crate::tables::Tables;

const LOOK: Duration = Duration::from_millis(500);
/// A load is the mean over this many looks, so that a late answer from the switch moves it little.
const WINDOW: usize = 2;

type Sample = (Instant, BTreeMap<Key, u64>);

/// What goes through a port in one direction.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Traffic {
    pub(crate) bits_a_second: f64,
    /// As a share of its speed.
    pub(crate) load: f64,
}

fn traffic(gauge: &Gauge, (then, before): &Sample, (now, after): &Sample) -> Option<Traffic> {
    let bits = 8.0 * after.get(&gauge.counter)?.saturating_sub(*before.get(&gauge.counter)?) as f64;
    let bits_a_second = bits / (*now - *then).as_secs_f64();
    Some(Traffic { bits_a_second, load: bits_a_second / gauge.bits_a_second as f64 })
}

/// A port with no entry has a load of 0, so an idle switch is never written to.
fn entries(measured: &[(&Gauge, Traffic)]) -> BTreeMap<Key, Held> {
    let entry = |(gauge, traffic): &(&Gauge, Traffic)| {
        let load = load_of(traffic.load);
        let (key, action) = gauge.load.clone();
        (load > 0).then(|| (key, Held::Action(ActionCall::new(action, [("load", load.into())]))))
    };
    measured.iter().filter_map(entry).collect()
}

fn changes(installed: &Installed, wanted: &BTreeMap<Key, Held>) -> Batches {
    let keys = wanted.keys().chain(installed.entries.keys().filter(|key| !wanted.contains_key(key)));
    let differing = keys.filter(|key| installed.entries.get(key) != wanted.get(key));
    let changes = differing.map(|key| Change::Entry(key.clone(), wanted.get(key).cloned()));
    Batches { make: vec![changes.collect()], then_break: Vec::new() }
}

impl Keeper {
    pub(super) async fn keep_loads(&self, mut tables: Tables) -> Result<Infallible, Error> {
        let (mut samples, mut audited) = (VecDeque::<Sample>::new(), Instant::now());
        loop {
            tokio::time::sleep(LOOK).await;
            let (plan, device) = {
                let status = self.status.borrow();
                (status.plan.clone(), status.device.clone())
            };
            let Some((plan, device)) = plan.zip(device).filter(|(plan, _)| !plan.gauges.is_empty()) else { continue };
            let counters = plan.gauges.iter().map(|gauge| &gauge.counter);
            // The other loops see a broken connection.
            let Ok(bytes) = bytes_of_entries(&device, self.switch.pipeline.schema(), counters).await else { continue };
            let sample = (Instant::now(), bytes);
            if let Some(oldest) = samples.front() {
                if audited.elapsed() > self.options.audit {
                    audited = Instant::now();
                    tables.forget();
                }
                let measured: Vec<_> =
                    plan.gauges.iter().filter_map(|gauge| Some((gauge, traffic(gauge, oldest, &sample)?))).collect();
                *lock(&self.status.borrow().traffic) =
                    measured.iter().map(|(gauge, traffic)| ((gauge.port, gauge.direction), *traffic)).collect();
                let wanted = entries(&measured);
                match tables.write(|installed| changes(installed, &wanted)).await {
                    // The next write starts from what the switch holds.
                    Ok(_) | Err(Error::Refused(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            samples.push_back(sample);
            samples.drain(..samples.len().saturating_sub(WINDOW));
        }
    }
}
