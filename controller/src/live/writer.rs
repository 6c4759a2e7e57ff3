//! Plans one switch anew whenever anything that it follows changes, and writes the difference.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use segscope_model::sid::Csid;
use segscope_model::{Domain, Measured, Report, TapOrder};
use segscope_p4runtime::Device;
use segscope_routing::isis::Start;
use segscope_wire::ethernet::Mac;
use tokio::sync::watch;
use tokio::time::{Duration, Instant};
use tracing::{info, warn};

use super::packets::Learned;
use super::turns::turn;
use super::{Intent, Keeper, Warnings};
use crate::installed::{Change, Part};
use crate::plan::packet_io_plan;
use crate::reconcile::{Batches, difference};
use crate::tables::Tables;
use crate::{Error, Plan, Session, plan, summary};

/// How long a TID that was withdrawn is still passed, for headends that have not heard.
const TID_LINGER: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TapSid {
    Tid(Csid),
    Index(u32),
}

pub(super) struct PlanWriter<'a> {
    keeper: &'a Keeper,
    device: Device,
    tables: Tables,
    /// Whatever differs from the first plan was made by somebody else, or while we were away.
    is_adopting: bool,
    /// Each tap SID that the node has acted on, and since when it is withdrawn.
    tids: BTreeMap<TapSid, Option<Instant>>,
    warnings: Warnings,
    refusal: Option<String>,
}

/// The domain that a node is to follow. `None` while its link state is missing.
fn follow(intent: &Intent, node: &str, learned: &Learned, report: &mut Report) -> Option<Domain> {
    match intent {
        Intent::Given(domain) => Some(Domain::clone(domain)),
        Intent::Igp { domain, prefix_sids, .. } => {
            let mut link_state = learned.link_state.as_deref()?.clone();
            prefix_sids.add_to(&mut link_state);
            domain.learned_by(node, link_state, report)
        }
        Intent::Fixed(_) | Intent::Awaited(_) => None,
    }
}

impl<'a> PlanWriter<'a> {
    pub(super) async fn new(keeper: &'a Keeper, session: &Session) -> Result<Self, Error> {
        let mut tables = session.planned.beside(Part::Planned);
        // The cookie does not tell: Stratum boots with its last program, and with empty tables.
        let (device, is_adopting) = (session.device().clone(), !tables.installed().await?.entries.is_empty());
        Ok(Self {
            keeper,
            device,
            tables,
            is_adopting,
            tids: BTreeMap::new(),
            warnings: Warnings::default(),
            refusal: None,
        })
    }

    pub(super) fn start(&self) -> Start {
        if self.is_adopting { Start::Restart } else { Start::Fresh }
    }

    /// Adds what the IGP needs, and deletes nothing. Gives the hosts' Ethernet addresses that the switch has already.
    pub(super) async fn open_packet_io(&mut self) -> Result<BTreeMap<String, Mac>, Error> {
        let (intent, node) = (self.keeper.intents.borrow().clone(), &self.keeper.switch.name);
        let (Some(domain), target) = (intent.domain(), self.keeper.switch.pipeline.target()) else {
            return Ok(BTreeMap::new());
        };
        if let (Intent::Igp { .. }, Some(plan)) = (&intent, packet_io_plan(domain, target, node)) {
            let additions = |installed: &_| Batches { then_break: Vec::new(), ..difference(installed, &plan) };
            let outcome = self.tables.write(additions).await;
            self.account(outcome, self.is_adopting)?;
        }
        Ok(self.tables.installed().await?.host_macs(domain, node))
    }

    pub(super) async fn run(&mut self, mut news: watch::Receiver<Learned>) -> Result<Infallible, Error> {
        let (mut intents, mut audit) = (self.keeper.intents.clone(), Instant::now() + self.keeper.options.audit);
        let mut taps = self.keeper.taps.clone();
        loop {
            let turn = turn().await;
            let orders: Vec<_> = taps.borrow_and_update().iter().map(|tap| tap.order.clone()).collect();
            let (intent, learned) = (intents.borrow_and_update().clone(), news.borrow_and_update().clone());
            let is_in_sync = learned.is_in_sync || !matches!(intent, Intent::Igp { .. });
            let planned = self.plan(intent, learned, orders, is_in_sync).await;
            drop(turn);
            if let Some((domain, plan)) = planned.clone() {
                let (outcome, is_repair) = (self.tables.reconcile(&plan).await, std::mem::take(&mut self.is_adopting));
                self.account(outcome, is_repair)?;
                self.keeper.status.send_modify(|status| {
                    (status.domain, status.plan, status.is_in_sync) =
                        (domain, Some(plan), is_in_sync && self.refusal.is_none());
                });
            }
            loop {
                tokio::select! {
                    Ok(()) = intents.changed() => break,
                    Ok(()) = news.changed() => break,
                    Ok(()) = taps.changed() => break,
                    () = tokio::time::sleep_until(audit) => {}
                }
                if let Some((_, plan)) = &planned {
                    self.audit(plan).await?;
                    self.keeper.status.send_modify(|status| status.is_in_sync = is_in_sync && self.refusal.is_none());
                }
                audit = Instant::now() + self.keeper.options.audit;
                if self.tids.values().flatten().any(|withdrawn| withdrawn.elapsed() > TID_LINGER) {
                    break;
                }
            }
        }
    }

    async fn audit(&mut self, plan: &Plan) -> Result<(), Error> {
        if self.device.cookie().await? != Some(self.keeper.switch.pipeline.cookie()) {
            return Err(Error::Replaced);
        }
        self.tables.forget();
        let outcome = self.tables.reconcile(plan).await;
        self.account(outcome, self.refusal.is_none())
    }

    /// Away from the runtime's threads, since a large network takes a while.
    async fn plan(
        &mut self,
        intent: Intent,
        learned: Learned,
        orders: Vec<TapOrder>,
        is_in_sync: bool,
    ) -> Option<(Option<Arc<Domain>>, Arc<Plan>)> {
        if let Intent::Fixed(plan) = intent {
            return Some((None, plan));
        }
        let (node, target) = (self.keeper.switch.name.clone(), self.keeper.switch.pipeline.target());
        self.tids.retain(|_, withdrawn| withdrawn.is_none_or(|since| since.elapsed() <= TID_LINGER));
        let mut tids = self.tids.clone();
        let planned = tokio::task::spawn_blocking(move || {
            let mut report = Report::default();
            let domain = follow(&intent, &node, &learned, &mut report)?;
            tids.values_mut().for_each(|withdrawn| *withdrawn = withdrawn.or(Some(Instant::now())));
            let indexes = domain.monitors().iter().filter_map(|monitor| monitor.index).map(TapSid::Index);
            let current = domain.tids(domain.link_state().find(&node)?).into_iter().map(TapSid::Tid).chain(indexes);
            tids.extend(current.map(|sid| (sid, None)));
            let mut measured = Measured::default();
            measured.host_macs = learned.host_macs;
            for (sid, _) in tids.iter().filter(|(_, withdrawn)| withdrawn.is_some()) {
                match *sid {
                    TapSid::Tid(tid) => measured.withdrawn_tids.insert(tid),
                    TapSid::Index(index) => measured.withdrawn_tap_indexes.insert(index),
                };
            }
            let domain = domain.with_measured(measured).with_taps(&node, &orders);
            for (id, why) in orders.iter().filter_map(|order| Some((order.id, domain.outcome_of(order.id)?.err()?))) {
                report.warn(None, format!("tap {id} misses packets: {why}"));
            }
            Some((plan(&domain, target, &node)?, domain, report, tids))
        });
        let (plan, domain, report, tids) = planned.await.ok()??;
        self.tids = tids;
        // A start goes through states that are nobody's fault.
        if is_in_sync {
            self.warnings.log(&self.keeper.switch.name, &report);
        }
        Some((Some(domain.into()), plan.into()))
    }

    /// Counts and logs what was written. Only a broken connection is an error.
    fn account(&mut self, outcome: Result<Vec<Change>, Error>, is_repair: bool) -> Result<(), Error> {
        let node = &self.keeper.switch.name;
        let written = match outcome {
            Ok(written) => written,
            Err(error @ Error::P4Runtime(_)) => return Err(error),
            Err(error) => {
                self.keeper.report(self.refusal.insert(error.to_string()).clone());
                return Ok(());
            }
        };
        let (writes, refusal) = (written.len(), self.refusal.take());
        self.keeper.status.send_modify(|status| {
            status.writes += writes;
            status.fault.take_if(|fault| Some(&*fault) == refusal.as_ref());
        });
        // A Tofino's meters cannot be read, so writing them shows no difference.
        let is_evidence = |change: &Change| {
            !matches!(change, Change::Meter(..)) || self.keeper.switch.pipeline.target() == segscope_p4src::Target::Bmv2
        };
        if is_repair && written.iter().any(is_evidence) {
            let what = summary(&written);
            warn!(
                node,
                event = "repaired",
                writes,
                "{node}: the switch differed from its plan; {writes} writes put it right: {what}"
            );
        } else if writes > 0 && self.keeper.status.borrow().state == super::State::Ready {
            info!(node, event = "written", writes, "{node}: {writes} writes: {}", summary(&written));
        }
        Ok(())
    }
}
