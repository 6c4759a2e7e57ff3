//! Sums up what a trace found.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::Crossing;
use segscope_model::network::Port;

use super::diagnosis::{Diagnosis, Fault, Stretch};
use super::prediction::Prediction;
use super::prober::{Batch, BatchId, PER_FLOW, Prober};
use super::result::{
    HopDelay, MissingPath, Totals, TraceDelay, TraceDoubt, TraceFault, TraceResult, TracedHop, TracedPath,
    UnexpectedPath,
};
use crate::rebuild::{Doubt, Measure, Path, Reading, Stop};

/// A hop is slow if it takes this many times as long as the middle one, and this much longer.
const SLOW: (u64, u64) = (3, 1_000_000);

/// Delays in their order, and the largest error among them.
struct Spread(Vec<u64>, u64);

impl Spread {
    fn of(delays: impl Iterator<Item = Option<Measure>>) -> Option<Self> {
        let (mut sorted, errors): (Vec<_>, Vec<_>) = delays.flatten().map(|delay| (delay.ns, delay.error_ns)).unzip();
        sorted.sort_unstable();
        Some(Self(sorted, errors.into_iter().max()?))
    }

    fn percentile(&self, percent: usize) -> u64 {
        crate::percentile(&self.0, percent).expect("a spread has a delay")
    }

    fn median(&self) -> Measure {
        Measure { ns: self.percentile(50), error_ns: self.1 }
    }

    fn in_units(&self, unit: u64) -> TraceDelay {
        let [min, median, p99] = [0, 50, 99].map(|percent| rounded(self.percentile(percent), unit));
        TraceDelay { min, median, p99, error: self.1.div_ceil(unit) }
    }
}

fn rounded(ns: u64, unit: u64) -> u64 {
    (ns + unit / 2) / unit
}

fn owned(names: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    names.into_iter().map(|name| name.to_string()).collect()
}

fn totals<'a>(readings: impl Iterator<Item = &'a Reading> + Clone, lost: usize) -> Totals {
    let (received, spread) = (readings.clone().count(), Spread::of(readings.clone().map(|reading| reading.delay)));
    let mut doubts = BTreeMap::<Doubt, usize>::new();
    for doubt in readings.flat_map(|reading| reading.path.doubts.iter().copied().chain(reading.doubt)) {
        *doubts.entry(doubt).or_default() += 1;
    }
    let doubt = |(doubt, probes): (Doubt, _)| TraceDoubt { kind: doubt.name(), probes, message: doubt.meaning() };
    Totals {
        sent: received + lost,
        received,
        lost,
        delay_us: spread.as_ref().map(|spread| spread.in_units(1000)),
        delay_ns: spread.map(|spread| spread.in_units(1)),
        doubts: doubts.into_iter().map(doubt).collect(),
    }
}

type HopKey<'a> = (&'a str, Option<Port>, &'a str);

fn key<'a>((stop, next): (&'a Stop, &'a Stop)) -> HopKey<'a> {
    (&stop.node, stop.port, &next.node)
}

fn hop_delay((from, port, to): HopKey, delay: Option<Measure>) -> HopDelay {
    HopDelay {
        from: from.into(),
        to: to.into(),
        port: port.map(|port| port.0),
        delay_us: delay.map(|delay| rounded(delay.ns, 1000)),
        delay_ns: delay.map(|delay| delay.ns),
        error_us: delay.map(|delay| delay.error_ns.div_ceil(1000)),
    }
}

struct Findings<'a> {
    sweep: &'a Batch,
    prediction: &'a Prediction,
    /// The delays of links that were tried by themselves.
    alone: BTreeMap<HopKey<'a>, Measure>,
    slow: BTreeMap<HopKey<'a>, Measure>,
}

impl<'a> Findings<'a> {
    /// Over every path that has the hop. One that spans silent nodes goes by its share for each link.
    fn slow_hops(&self) -> BTreeMap<HopKey<'a>, Measure> {
        let mut delays = BTreeMap::<_, Vec<_>>::new();
        for reading in self.sweep.arrived() {
            for (hop, read) in reading.path.hops().zip(&reading.hops).filter(|((stop, _), _)| stop.is_whole) {
                delays.entry((key(hop), 1 + hop.0.through.len() as u64)).or_default().push(read.delay);
            }
        }
        let median = |((key, links), delays): (_, Vec<_>)| Some((key, links, self.median(key, delays.into_iter())?.0));
        let medians: Vec<(_, u64, _)> = delays.into_iter().filter_map(median).collect();
        let shares = medians.iter().map(|(_, links, delay)| Some(Measure { ns: delay.ns / links, ..*delay }));
        let usual = Spread::of(shares).map_or(0, |spread| spread.percentile(50));
        let slow = medians
            .into_iter()
            .filter(|(_, links, delay)| delay.least() / links > (usual * SLOW.0).max(usual + SLOW.1));
        slow.map(|(key, _, delay)| (key, delay)).collect()
    }

    /// With whether the link was tried by itself. If most probes have no delay, the rest are only the quick ones.
    fn median(&self, key: HopKey, delays: impl ExactSizeIterator<Item = Option<Measure>>) -> Option<(Measure, bool)> {
        let (probes, spread) = (delays.len(), Spread::of(delays));
        let of_most = spread.filter(|spread| 2 * spread.0.len() > probes).map(|spread| (spread.median(), false));
        of_most.or_else(|| Some((*self.alone.get(&key)?, true)))
    }

    fn path(&self, path: &Path, readings: &[&Reading]) -> TracedPath {
        let hop = |(place, hop): (usize, (&Stop, &Stop))| {
            let reads = || readings.iter().map(|reading| reading.hops[place]);
            let median = self.median(key(hop), reads().map(|read| read.delay));
            TracedHop {
                delay: hop_delay(key(hop), median.map(|(delay, _)| delay)),
                load: reads().filter_map(|read| read.load).max(),
                slow: self.slow.contains_key(&key(hop)),
                tried_alone: median.is_some_and(|(_, is_alone)| is_alone),
                through: owned(hop.0.through.iter().map(String::as_str).chain((!hop.0.is_whole).then_some("?"))),
            }
        };
        let lost = self.sweep.flows().filter(|(taken, _)| taken.name == path.name).map(|(_, lost)| lost).sum();
        TracedPath {
            nodes: owned(path.nodes()),
            hops: path.hops().enumerate().map(hop).collect(),
            expected: path.stops[0].port.map(|_| self.prediction.departure(path).is_none()),
            totals: totals(readings.iter().copied(), lost),
        }
    }
}

fn link_name(Crossing { from, port, to }: &Crossing) -> String {
    port.map_or_else(|| format!("{from} to {to}"), |port| format!("{from}/{port} to {to}"))
}

pub(super) fn describe(fault: &Fault) -> TraceFault {
    let plain = |kind, message| TraceFault { kind, message, ..TraceFault::default() };
    let of_link = |kind, link: &Crossing, to: &str, message| TraceFault {
        from: Some(link.from.clone()),
        port: Some(link.port.map(|port| port.0)),
        to: Some(to.into()),
        ..plain(kind, message)
    };
    match fault {
        Fault::LinkDown(link) => {
            let message =
                format!("the link from {} is down: the network file has it, and the IGP does not", link_name(link));
            of_link("link_down", link, &link.to, message)
        }
        Fault::UnusedLink(link) => {
            let message =
                format!("{} sends no flow by its link from {}, which the IGP gives it", link.from, link_name(link));
            TraceFault { node: Some(link.from.clone()), ..of_link("unused_link", link, &link.to, message) }
        }
        Fault::Link { stretch: Stretch { first, through, to }, sent, lost } => {
            let (kind, verdict) = if lost == sent { ("dead_link", "is dead") } else { ("lossy_link", "is lossy") };
            let what = match Vec::from_iter(through.iter().map(String::as_str)).join(", ") {
                none if none.is_empty() => format!("the link from {}", link_name(first)),
                others => format!(
                    "the way from {} through {others}",
                    link_name(&Crossing { to: to.clone(), ..first.clone() })
                ),
            };
            let message = format!("{what} {verdict}: it lost {lost} of {sent} probes that crossed nothing else");
            TraceFault {
                sent: Some(*sent),
                lost: Some(*lost),
                through: Some(owned(through)),
                ..of_link(kind, first, to, message)
            }
        }
        Fault::TooBig { stretch: Stretch { first, to, .. }, size } => {
            let link = link_name(&Crossing { to: to.clone(), ..first.clone() });
            of_link(
                "too_big",
                first,
                to,
                format!("the way from {link} loses all probes of {size} bytes, and takes small ones: check its MTU"),
            )
        }
        Fault::WrongRoute { node, port, after_silence } => {
            let who = if *after_silence { format!("{node}, or a silent node before it,") } else { node.clone() };
            let message = match port {
                Some(port) => {
                    format!("{who} has a wrong route: probes left by {node}/{port}, which the IGP does not predict")
                }
                None => {
                    format!("{who} has a wrong route: probes ended at {node}, by a way that the IGP does not predict")
                }
            };
            TraceFault {
                node: Some(node.clone()),
                port: Some(port.map(|port| port.0)),
                ..plain("wrong_route", message)
            }
        }
        Fault::Node { node, sent, lost } => {
            let why = "though its links are sound, and probes from its next hops arrive";
            let message =
                format!("{node} drops probes or sends them in a loop: {lost} of {sent} from it were lost, {why}");
            TraceFault {
                node: Some(node.clone()),
                sent: Some(*sent),
                lost: Some(*lost),
                ..plain("lost_at_node", message)
            }
        }
        Fault::NotFound { lost } => {
            let message =
                "probes were lost, but none when the links and nodes were tried one by one; a larger count may find it";
            TraceFault { lost: Some(*lost), ..plain("loss_not_found", message.into()) }
        }
    }
}

pub(super) fn report(prober: &Prober, sweep: BatchId, prediction: &Prediction, diagnosis: &Diagnosis) -> TraceResult {
    let alone = diagnosis.tried.iter().filter_map(|(stretch, id)| {
        let delay = Spread::of(prober.batch(*id).arrived().map(|reading| reading.delay))?.median();
        Some(((&*stretch.first.from, stretch.first.port, &*stretch.to), delay))
    });
    let sweep = prober.batch(sweep);
    let mut findings = Findings { sweep, prediction, alone: alone.collect(), slow: BTreeMap::new() };
    findings.slow = findings.slow_hops();

    let missing = prediction.unseen(sweep).into_iter().map(|path| MissingPath {
        nodes: owned(path.nodes()),
        ports: path.links.iter().map(|link| link.port.map(|port| port.0)).collect(),
        maybe_by_chance: sweep.lost() == 0 && sweep.sent().div_ceil(PER_FLOW) < prediction.flows_needed(path),
    });
    let unexpected: BTreeSet<_> = sweep
        .by_path()
        .iter()
        .filter(|(path, _)| prediction.departure(path).is_some())
        .map(|(path, _)| owned(path.nodes()))
        .collect();
    let route = &sweep.route;
    TraceResult {
        from: route.from.clone(),
        to: route.to.clone(),
        segments: route.segments.clone(),
        dscp: route.dscp,
        size: route.size,
        predicted: Some(prediction.paths.len()).filter(|count| *count > 0),
        paths: sweep.by_path().iter().map(|(path, readings)| findings.path(path, readings)).collect(),
        missing: missing.collect(),
        unexpected: unexpected.into_iter().map(|nodes| UnexpectedPath { nodes }).collect(),
        slow_hops: findings.slow.iter().map(|(key, delay)| hop_delay(*key, Some(*delay))).collect(),
        faults: diagnosis.faults.iter().map(describe).collect(),
        totals: totals(sweep.arrived(), sweep.lost()),
    }
}
