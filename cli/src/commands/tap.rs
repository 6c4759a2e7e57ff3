use std::time::Duration;

use anyhow::Result;
use segscope_controller::api::{self, Address};
use segscope_model::Expression;
use segscope_model::network::Sample;
use serde_json::{Value, json};

use super::show::columns::{self, Column, columns, text};
use crate::controllers::Which;
use crate::output::{self, Format};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    segscope tap add --at r2 --to monitor-1 --from r1 --match 'dst 10.0.4.0/24 and tcp port 443' --for 10m\n  \
    segscope tap list\n  segscope tap remove 1")]
pub(crate) struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Args)]
struct Common {
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Copy some traffic to a monitor, and leave its way as it is
    Add(Add),
    /// List the taps: those of the network file, and those that were added
    #[command(after_help = "Example:\n  segscope tap list")]
    List(Common),
    /// Remove a tap that was added
    #[command(after_help = "Example:\n  segscope tap remove 1")]
    Remove {
        /// As `tap list` shows it
        #[arg(value_parser = id)]
        id: u32,
        #[command(flatten)]
        common: Common,
    },
    /// Show who added and removed taps, and when
    #[command(after_help = "Example:\n  segscope tap log")]
    Log(Common),
}

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    segscope tap add --at r2 --to monitor-1 --from r1 --match 'dst 10.0.4.0/24 and tcp port 443' --for 10m\n  \
    segscope tap add --at r3 --to monitor-2 --policy web")]
struct Add {
    /// The node that makes the copies
    #[arg(long, value_name = "NODE")]
    at: String,
    /// The monitor that gets them
    #[arg(long, value_name = "MONITOR")]
    to: String,
    /// The node at which the traffic enters the network
    #[arg(long, value_name = "NODE", required_unless_present = "policy")]
    from: Option<String>,
    /// Only these packets, in tcpdump's words: src, dst, host, net, port, a protocol, dscp, and, or
    #[arg(long = "match", value_name = "EXPRESSION", required_unless_present = "policy")]
    matching: Option<Expression>,
    /// Only what this policy steers: one of the network file, or a path that `show pcep` lists
    #[arg(long, value_name = "NAME")]
    policy: Option<String>,
    /// Only a share of those packets, drawn at random, such as 1/100
    #[arg(long, value_name = "1/N")]
    sample: Option<Sample>,
    /// End it after this long, such as 90s, 10m or 2h. Without this it stays until it is removed
    #[arg(long = "for", value_name = "TIME", value_parser = crate::input::duration)]
    lifetime: Option<Duration>,
    /// Send the packets through the tapping node, if they would not all pass it
    #[arg(long)]
    steer: bool,
    #[command(flatten)]
    common: Common,
}

fn id(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| match text {
        "file" => "that tap is in the network file; take it out there, and send the controller SIGHUP",
        _ => "expected a number from the ID column of `segscope tap list`",
    })
}

const TAPS: &[Column] = columns![
    "ID" (|row| if row["id"].is_null() { "file".into() } else { text(&row["id"]) }), "AT" "at", "TO" "to", "FROM" "headend",
    "TRAFFIC" (traffic), "MATCHED" "matched", "COPIED" "copied", "DELIVERED" "delivered", "LOST" (lost),
    "EXPIRES" "expires", "BY" "by", "STATE" (state),
];
const LOG: &[Column] = columns!["TIME" "time", "ID" "id", "CHANGE" "change", "BY" "who", "TAP" "tap"];

fn traffic(tap: &Value) -> String {
    let policy = tap["policy"].as_str().map(|name| format!("policy {name}"));
    let parts: Vec<_> = policy
        .into_iter()
        .chain(["match", "sample"].into_iter().filter_map(|key| tap[key].as_str().map(String::from)))
        .collect();
    if parts.is_empty() { "all".into() } else { parts.join(", ") }
}

fn lost(tap: &Value) -> String {
    let capped = tap["capped"].as_u64().filter(|capped| *capped > 0);
    text(&tap["lost"]) + &capped.map(|capped| format!(" ({capped} over the rate)")).unwrap_or_default()
}

fn state(tap: &Value) -> String {
    match tap["fault"].as_str() {
        Some(fault) => fault.into(),
        None if tap["segments"] == json!([]) && tap["labels"] == json!([]) => {
            "not made; the controller's log says why".into()
        }
        None if tap["steer"] == true => "active, may steer".into(),
        None => "active".into(),
    }
}

/// Under sudo, the one who typed it.
fn user() -> Option<String> {
    ["SUDO_USER", "USER", "LOGNAME"].into_iter().find_map(|name| std::env::var(name).ok())
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    match &args.verb {
        Verb::List(common) => list(common, "/v1/taps", TAPS).await,
        Verb::Log(common) => list(common, "/v1/tap-log", LOG).await,
        Verb::Remove { id, common } => {
            let path = format!("/v1/taps/{id}");
            let tap = api::delete(&common.which.running()?, &path, user().as_deref()).await?;
            report(common, &tap, format!("tap {id} is removed"))
        }
        Verb::Add(add) => {
            add.matching.iter().flat_map(Expression::doubt).for_each(warn);
            let tap = add.send(&add.common.which.running()?).await?;
            let [id, at, to, expires] = ["id", "at", "to", "expires"].map(|key| text(&tap[key]));
            let end = if expires.is_empty() { format!("`segscope tap remove {id}`") } else { expires };
            report(&add.common, &tap, format!("tap {id}: {at} copies {} to {to}, until {end}", traffic(&tap)))
        }
    }
}

impl Add {
    async fn send(&self, controller: &Address) -> Result<Value> {
        let wanted = json!({
            "at": self.at, "to": self.to, "from": self.from, "policy": self.policy,
            "match": self.matching.as_ref().map(ToString::to_string), "steer": self.steer,
            "sample": self.sample.map(|sample| sample.to_string()),
            "for_s": self.lifetime.map(|lifetime| lifetime.as_secs_f64()), "by": user(),
        });
        Ok(api::post(controller, "/v1/taps", &wanted).await?)
    }
}

fn warn(what: &str) {
    output::note(format_args!("warning: {what}"));
}

fn report(common: &Common, tap: &Value, in_words: String) -> Result<()> {
    tap["fault"].as_str().into_iter().for_each(warn);
    Ok(if common.format.json { output::json(tap) } else { output::line(in_words) }?)
}

async fn list(common: &Common, path: &str, layout: &[Column]) -> Result<()> {
    let rows = serde_json::from_value(api::request(&common.which.running()?, path, None, None).await?)?;
    Ok(columns::print(layout, rows, common.format)?)
}
