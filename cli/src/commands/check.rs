use anyhow::Result;
use segscope_codegen::{Target, generate};
use serde_json::json;

use crate::input::Source;
use crate::loaded::Loaded;
use crate::output::{self, Format, count};
use crate::secrets::warn_of_absent_keys;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope check examples/microtap.yaml")]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut loaded = args.source.read();
    if let Ok(Loaded { domain: Some(domain), report, .. }) = &mut loaded {
        warn_of_absent_keys(domain.network(), &args.source.file, report);
        let (profile, nodes) = (&domain.network().profile, &domain.network().nodes);
        let is_used = |target: &Target| nodes.values().any(|node| node.switch.target == *target);
        let mut targets = Target::ALL.iter().copied().filter(is_used).filter(|_| profile.templates.is_some());
        if let Some(error) = targets.find_map(|target| generate(&profile.on(target), target).err()) {
            report.error(None, error.to_string());
        }
    }
    if args.format.json {
        output::json(&match &loaded {
            Ok(loaded) => json!(loaded.report),
            Err(error) => json!({ "errors": [{ "line": null, "message": format!("{error:#}") }], "warnings": [] }),
        })?;
        return loaded?.verdict().map(drop);
    }
    let domain = loaded?.into_domain()?;
    let network = domain.network();
    let policies = || network.policies.iter().filter(|policy| policy.list == 0);
    let mut parts = vec![
        count(network.nodes.len(), "node"),
        count(network.links.len(), "link"),
        count(network.hosts.len(), "host"),
        count(network.monitors.len(), "monitor"),
        count(policies().count(), "policy"),
        count(policies().map(|policy| policy.taps.len()).sum(), "tap"),
    ];
    let others = [(network.services.len(), "service"), (network.measurements.len(), "measurement")];
    parts.extend(others.into_iter().filter(|(number, _)| *number > 0).map(|(number, noun)| count(number, noun)));
    Ok(output::line(format_args!("{} is fine: {}", args.source.file.display(), parts.join(", ")))?)
}
