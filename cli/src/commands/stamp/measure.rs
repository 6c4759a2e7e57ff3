use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use segscope_controller::Controller;
use segscope_model::measuring::{Encapsulation, Mode, Order, Return};

use super::{endpoint, from_host, summary};
use crate::asking::Whom;
use crate::commands::show::columns::text;
use crate::input::period;
use crate::output::{self, Format, wrong_usage};

fn one_of<T: Copy + Send + Sync + 'static>(words: &'static [(&str, T)]) -> impl TypedValueParser<Value = T> {
    let value = |given: String| words.iter().find(|(word, _)| *word == given).map(|(_, value)| *value).ok_or("unknown");
    PossibleValuesParser::new(words.iter().map(|(word, _)| *word)).try_map(value)
}

#[derive(clap::Args)]
#[command(after_help = "A switch sends the packets. Without --network, it asks the controller that is running.\n\
    With an address alone, this host sends them, and SIGINT ends it with the results so far. It fails if no reply came.\n\n\
    Examples:\n  segscope measure b b1 --network examples/diamonds.yaml\n  segscope measure r1 r4 --via r5 --mode tsf\n  \
    segscope measure --service red --mode one-way\n  \
    segscope measure 2001:db8::4 --count 1000 --interval 10ms --key-file stamp.key")]
pub(crate) struct Args {
    /// The node that sends. Or alone, the ADDR:PORT of a STAMP reflector, whose port is 862 unless given
    #[arg(required_unless_present = "subject")]
    from: Option<String>,
    /// The far node, or the ADDR:PORT of any reflector
    to: Option<String>,
    /// How many test packets to send, on each segment list. The default is 20, or one for each of --flows
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: Option<u32>,
    /// The time between them
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = period)]
    pub(super) interval: Duration,
    /// A packet whose reply takes longer is lost
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = period)]
    pub(super) timeout: Duration,
    /// Add this many bytes of Extra Padding, after its header of 4
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(..=60_000))]
    pub(super) padding: Option<u16>,
    /// Ask how the reflector takes its times
    #[arg(long)]
    pub(super) timestamp_info: bool,
    /// Ask whether the reflector has this address, and for replies from it
    #[arg(long, value_name = "ADDR")]
    pub(super) destination_node: Option<IpAddr>,
    #[command(flatten)]
    pub(super) format: Format,
    #[command(flatten)]
    way: Way,
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    pub(super) host: from_host::Options,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "From a switch")]
#[command(group = clap::ArgGroup::new("subject").args(["link", "policy", "service"]))]
struct Way {
    /// The default is two-way. tsf is loopback with the far node's time of arrival
    #[arg(long, value_parser = one_of(Mode::WORDS))]
    mode: Option<Mode>,
    /// Measure the link that leaves by this port, such as r2/5
    #[arg(long, value_name = "NODE/PORT")]
    link: Option<String>,
    /// Measure each segment list of this policy
    #[arg(long, value_name = "NAME")]
    policy: Option<String>,
    /// Measure this L3 or L2 service
    #[arg(long, value_name = "NAME")]
    service: Option<String>,
    /// Waypoints in their order: nodes, links such as r2/5, or SIDs
    #[arg(long, value_name = "WAYPOINT", value_delimiter = ',', conflicts_with = "subject")]
    via: Vec<String>,
    /// Use the SIDs of this flexible algorithm
    #[arg(long, value_name = "128-255", value_parser = crate::input::algorithm, conflicts_with = "subject")]
    algorithm: Option<u8>,
    /// The default is that of the data traffic
    #[arg(long, value_parser = one_of(Encapsulation::WORDS))]
    encapsulation: Option<Encapsulation>,
    /// What takes a packet back: plain IP, or a segment list
    #[arg(long = "return", value_name = "BY", value_parser = one_of(Return::WORDS))]
    return_by: Option<Return>,
    /// Waypoints of the way back
    #[arg(long, value_name = "WAYPOINT", value_delimiter = ',')]
    return_via: Vec<String>,
    /// A number, or a name such as ef or af21. The default is the policy's, or 0
    #[arg(long)]
    dscp: Option<String>,
    /// Sweep this many flow labels or entropy labels, to measure every equal-cost path
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    flows: Option<u32>,
}

impl Args {
    pub(crate) fn is_from_host(&self) -> bool {
        let Way { link, policy, service, .. } = &self.way;
        [&self.to, link, policy, service].into_iter().all(Option::is_none)
    }

    pub(super) fn count(&self) -> u32 {
        self.count.unwrap_or(self.way.flows.unwrap_or(1).max(20))
    }

    fn order(&self) -> Order {
        let (mut order, way) = (Order::default(), &self.way);
        (order.from, order.to, order.via) = (self.from.clone(), self.to.clone(), way.via.clone());
        (order.link, order.policy, order.service) = (way.link.clone(), way.policy.clone(), way.service.clone());
        (order.mode, order.encapsulation, order.flows) = (way.mode, way.encapsulation, way.flows);
        order.algorithm = way.algorithm;
        (order.return_by, order.return_via, order.dscp) = (way.return_by, way.return_via.clone(), way.dscp.clone());
        (order.padding, order.timestamp_info) = (self.padding, self.timestamp_info);
        (order.destination_node, order.count) = (self.destination_node, Some(self.count()));
        [order.interval_us, order.timeout_us] = [self.interval, self.timeout].map(|time| Some(time.as_micros() as u64));
        order
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    if args.is_from_host() {
        let given = args.from.as_deref().unwrap_or_default();
        let to = endpoint(given).unwrap_or_else(|why| {
            wrong_usage(format!(
                "`{}` alone would be a reflector: {why}. For nodes, give FROM and TO",
                given.escape_debug()
            ))
        });
        let usual = Way { mode: args.way.mode.filter(|mode| *mode == Mode::TwoWay), ..Way::default() };
        if args.way != usual || args.whom.names_a_network() {
            wrong_usage("this host sends plain two-way packets. For the options of a switch, give FROM and TO");
        }
        return from_host::run(to, args).await;
    }
    if args.host != from_host::Options::default() {
        wrong_usage(
            "some of the options are for packets from this host. A switch takes its key from `stamp:` in the network file, \
             and its way back from --return and --return-via",
        );
    }
    let order = args.order();
    let asked = args.whom.find(|domain, target| {
        let measuring = order.resolve(domain.network())?;
        let ends = domain.test_routes(&measuring, target).into_iter().map(|route| Ok(route?.to));
        let ends: Vec<_> = ends.collect::<Result<_, String>>()?;
        Ok(ends.into_iter().filter(|end| domain.network().nodes.contains_key(end)).collect())
    });
    let report = asked.await?.ask("measure", &order, Controller::measure).await?;
    if args.format.json { output::json(&report) } else { output::line(summary::from_switch(&report)) }?;
    let hint = match (report["late"] == 0, args.whom.names_a_network()) {
        (false, _) => "they came after --timeout",
        (true, true) => "`traceroute` tells how far they get. Under --network, no host answers",
        (true, false) => "`traceroute` tells how far they get. A host answers only while `segscope reflect` runs on it",
    };
    ensure!(report["received"] != 0, "no test packet to {} was answered: {hint}", text(&report["to"]));
    Ok(())
}
