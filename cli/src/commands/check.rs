use anyhow::Result;
use serde_json::json;

use crate::input::{Loaded, Source};
use crate::output::{self, Format, count};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope check examples/microtap.yaml")]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let loaded = Loaded::read(Some(&args.source.file), args.source.capture.as_deref());
    if args.format.json {
        output::json(&match &loaded {
            Ok(loaded) => json!(loaded.report),
            Err(error) => json!({ "errors": [{ "line": null, "message": format!("{error:#}") }], "warnings": [] }),
        })?;
        return loaded?.verdict().map(drop);
    }
    let domain = loaded?.into_domain()?;
    let network = domain.network();
    let parts = [
        count(network.nodes.len(), "node"),
        count(network.links.len(), "link"),
        count(network.hosts.len(), "host"),
        count(network.monitors.len(), "monitor"),
        count(network.policies.len(), "policy"),
        count(network.policies.iter().map(|policy| policy.taps.len()).sum(), "tap"),
    ];
    Ok(output::line(format_args!("{} is fine: {}", args.source.file.display(), parts.join(", ")))?)
}
