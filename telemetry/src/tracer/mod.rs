//! `segscope trace`: sweeps the flow label over every equal-cost path, and finds what is wrong with them.

mod diagnosis;
mod prediction;
mod prober;
mod report;
mod result;

use std::net::Ipv6Addr;
use std::time::Duration;

use diagnosis::{Fault, links_down};
use prediction::Prediction;
use prober::{PER_FLOW, Prober};
pub use result::TraceResult;
use segscope_model::network::{Peer, Probing};
use segscope_model::{Crossing, Domain, Recipient};
use segscope_p4src::Target;
use serde_json::{Value, json};

/// The SRH tag of its probes. They go back to whoever sent them, and are not stored.
pub const ON_DEMAND_TAG: u16 = 0x5354;
/// In the sweep. Finding a fault may take more.
pub const MOST_PROBES: u32 = 20_000;
/// They are sent in rounds of this many, until every path has been seen.
const ROUND: usize = 256;

/// What a trace needs of a controller. Its calls may block.
pub trait Switches {
    /// The program of a node's switch, if probes can be sent from it now.
    fn target(&self, node: &str) -> Option<Target>;

    /// How far its clock can be off, if that was measured.
    fn clock_error(&self, node: &str) -> Option<Duration>;

    /// Has a node make a probe of this packet, which has that source address. An error ends the trace.
    fn send(&self, node: &str, address: Ipv6Addr, packet: Vec<u8>) -> Result<(), String>;

    /// The next probe of this trace's session: its sink's address, and its bytes from the sink's SRH on.
    fn receive(&self, patience: Duration) -> Option<(Ipv6Addr, Vec<u8>)>;
}

/// The flow label of a sweep's nth flow. They are spread out, since a CRC of consecutive ones can miss a path.
pub fn flow_label(flow: u32) -> u32 {
    let mixed = flow.wrapping_add(1).wrapping_mul(0x9e37_79b9);
    ((mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b) >> 12).max(1)
}

/// Gives the JSON of `trace --json`, or a sentence for the user. `learned` is the domain as the source knows it, and
/// `configured` the file's. Without a `count` it sends as many probes as every path needs.
pub fn trace(
    [configured, learned]: [&Domain; 2],
    probing: &Probing,
    count: Option<u32>,
    session: u16,
    switches: &dyn Switches,
) -> Result<Value, String> {
    let of_policy = configured.network().policies.iter().find(|policy| Some(&policy.name) == probing.policy.as_ref());
    let configured =
        configured.of_algorithm(of_policy.map_or(probing.algorithm, |it| it.algorithm)).unwrap_or(configured);
    let down = |via, to: &str| links_down(configured, learned, &probing.from, via, to).into_iter().map(Fault::LinkDown);
    let target = switches.target(&probing.from).unwrap_or(Target::Bmv2);
    let route = learned.probe_route(probing, Recipient::Controller, target).map_err(|why| {
        let causes = probing.to.iter().flat_map(|to| down(&probing.via, to)).map(|fault| report::describe(&fault));
        causes.fold(why, |why, fault| format!("{why}; {}", fault.message))
    })?;
    let learned = learned.of_algorithm(route.algorithm)?;
    let prediction = Prediction::new(learned.legs(&route.from, &route.via, &route.to));
    let longest_way =
        prediction.legs.iter().flat_map(|leg| &leg.links).filter_map(|link| delay_of(learned, link)).sum();
    let mut prober = Prober::new(learned, switches, session, longest_way);

    let sweep = prober.start(route.clone(), count.map_or(ROUND, |count| count.min(MOST_PROBES) as usize))?;
    loop {
        prober.settle();
        let batch = prober.batch(sweep);
        let needed = prediction.unseen(batch).into_iter().map(|path| prediction.flows_needed(path) * PER_FLOW).max();
        // With too many paths to list, it is as if one were never seen.
        let needed =
            needed.unwrap_or(if prediction.paths.is_empty() { usize::MAX } else { 0 }).min(MOST_PROBES as usize);
        if count.is_some() || batch.sent() >= needed || batch.arrived().next().is_none() {
            break;
        }
        prober.send(sweep, batch.sent().min(needed - batch.sent()).next_multiple_of(PER_FLOW))?;
    }
    let mut diagnosis = prober.diagnose(sweep, &prediction)?;
    diagnosis.faults.extend(down(&route.via, &route.to));
    Ok(json!(report::report(&prober, sweep, &prediction, &diagnosis)))
}

fn delay_of(domain: &Domain, link: &Crossing) -> Option<Duration> {
    match domain.network().nodes.get(&link.from)?.ports.get(&link.port?)?.peer {
        Peer::Node { delay, .. } => Some(delay),
        _ => None,
    }
}
