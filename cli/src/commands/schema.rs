use anyhow::Result;
use segscope_controller::api::Description;
use segscope_model::network::Network;
use serde_json::Value;

use super::{capture, lab};
use crate::output;

#[derive(clap::ValueEnum, Clone, Copy)]
enum Subject {
    /// The JSON Schema of the network file, for editors
    Network,
    /// The OpenAPI description of the API
    Api,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope schema network > network.schema.json")]
pub(crate) struct Args {
    of: Subject,
}

pub(crate) fn api() -> Value {
    let mut api = Description::default();
    capture::route::describe(&mut api);
    lab::routes::describe(&mut api);
    api.into_json()
}

pub(crate) fn run(args: &Args) -> Result<()> {
    Ok(output::json(&match args.of {
        Subject::Network => Network::schema(),
        Subject::Api => api(),
    })?)
}
