//! The controller's hold on one switch. Nothing else writes to it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use segscope_model::network::Port;
use segscope_p4runtime::proto::p4info::P4Info;
use segscope_p4runtime::{Client, Device, EMBEDDED_API_VERSION, Schema};
use segscope_p4src::Target;
use tracing::info;

use crate::device_config::{DeviceConfig, PIPELINE};
use crate::installed::Part;
use crate::slow::{SLOW, reporting_if_slow};
use crate::tables::Tables;
use crate::{Clock, Error, Plan, Punt};

/// The one with the shortest round trip is kept.
const ECHOES: usize = 32;

/// A program in the form that one kind of switch takes.
#[derive(Debug, Clone)]
pub struct Pipeline {
    target: Target,
    schema: Arc<Schema>,
    device_config: DeviceConfig,
    cookie: u64,
    externs: Externs,
}

/// The parts of a P4Info that our messages lack and a user's own P4 can have. They are only passed on.
#[derive(Clone, Message)]
struct Externs {
    #[prost(bytes, repeated, tag = "8")]
    direct_meters: Vec<Vec<u8>>,
    #[prost(bytes, repeated, tag = "10")]
    value_sets: Vec<Vec<u8>>,
    #[prost(bytes, repeated, tag = "12")]
    digests: Vec<Vec<u8>>,
    #[prost(bytes, repeated, tag = "200")]
    type_info: Vec<Vec<u8>>,
}

impl Pipeline {
    /// A switch that reports this `cookie` is taken to run the program already.
    pub fn new(target: Target, p4info: P4Info, device_config: DeviceConfig, cookie: u64) -> Self {
        Self { target, schema: Schema::new(p4info).into(), device_config, cookie, externs: Externs::default() }
    }

    /// The same from a P4Info as p4c wrote it, whose direct meters, value sets and digests then reach the switch too.
    pub fn decode(
        target: Target,
        p4info: &[u8],
        device_config: DeviceConfig,
        cookie: u64,
    ) -> Result<Self, prost::DecodeError> {
        Ok(Self {
            externs: Externs::decode(p4info)?,
            ..Self::new(target, P4Info::decode(p4info)?, device_config, cookie)
        })
    }

    /// The same, but good only for switches that run the program already. The others are told `why`.
    pub fn without_device_config(self, why: String) -> Self {
        Self { device_config: DeviceConfig::Missing(why), ..self }
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(crate) fn target(&self) -> Target {
        self.target
    }

    pub fn cookie(&self) -> u64 {
        self.cookie
    }
}

#[derive(Debug)]
pub struct Session {
    pub(crate) client: Client,
    pub(crate) schema: Arc<Schema>,
    pub(crate) target: Target,
    pub(crate) cpu_port: Port,
    pub(crate) is_chip: bool,
    pub(crate) clock: Option<Clock>,
    pub(crate) waiting: VecDeque<Punt>,
    pub(crate) echoes: u64,
    pub(crate) planned: Tables,
    pub(crate) measured: Tables,
    pushed: bool,
}

async fn push(client: &Client, device_id: u64, pipeline: &Pipeline) -> Result<(), Error> {
    let mut p4info = pipeline.schema.p4info().clone();
    let version = client.device().api_version().await.ok();
    let (device_config, is_text) = match pipeline.device_config.clone() {
        DeviceConfig::Compiled(bytes) | DeviceConfig::BfSwitchd(bytes) => (bytes, false),
        DeviceConfig::Source(text) => (text.into_bytes(), true),
        // bf_switchd would take the message's first bytes for lengths, and it does not check them.
        DeviceConfig::Stratum(_) if version.is_none() => return Err(Error::NotStratum),
        DeviceConfig::Stratum(bytes) => {
            // The driver has a table `$pre.ecmp` of its own, which Stratum would take for the bare name.
            for profile in p4info.action_profiles.iter_mut().filter_map(|profile| profile.preamble.as_mut()) {
                profile.name = format!("{PIPELINE}.{}", profile.name);
            }
            (bytes, false)
        }
        DeviceConfig::Missing(why) => return Err(Error::CannotPush(why)),
    };
    // BMv2 takes no program at all once it has choked on P4 text, until it is restarted.
    if is_text != (version.as_deref() == Some(EMBEDDED_API_VERSION)) {
        return Err(Error::WrongKind { expected_embedded: is_text });
    }
    let p4info = [p4info.encode_to_vec(), pipeline.externs.encode_to_vec()].concat();
    match client.set_encoded_pipeline(p4info, device_config, pipeline.cookie).await {
        // BMv2 finds out only now that the ID is not its own.
        Err(segscope_p4runtime::Error::Call { message, .. }) if message.contains("trying to assign device") => {
            Err(segscope_p4runtime::Error::NoDevice(device_id).into())
        }
        outcome => Ok(outcome?),
    }
}

impl Session {
    /// Becomes the switch's primary controller. The program is pushed only if the switch runs another.
    pub async fn open(address: &str, device_id: u64, cpu_port: Port, pipeline: &Pipeline) -> Result<Self, Error> {
        Self::over(address, Client::connect(address, device_id).await?, device_id, cpu_port, pipeline, false).await
    }

    /// With `must_push`, the cookie is not believed. `node` is for the log.
    pub(crate) async fn over(
        node: &str,
        client: Client,
        device_id: u64,
        cpu_port: Port,
        pipeline: &Pipeline,
        must_push: bool,
    ) -> Result<Self, Error> {
        let pushed = must_push || client.device().cookie().await? != Some(pipeline.cookie);
        if pushed {
            // Not a warning, since a chip always takes this long.
            let report = || {
                info!(
                    node,
                    event = "slow_push",
                    "{node}: pushing the program; the switch has not answered for {SLOW:?}"
                );
            };
            reporting_if_slow(push(&client, device_id, pipeline), report).await?;
        }
        let (schema, target) = (pipeline.schema.clone(), pipeline.target);
        let [mut planned, measured] = [Part::Planned, Part::Clocks]
            .map(|part| Tables::new(node, client.writer().clone(), schema.clone(), target, part));
        // An empty switch may have had its push from a controller that got no further.
        let is_bmv2 = target == Target::Bmv2 && matches!(pipeline.device_config, DeviceConfig::Compiled(_));
        if is_bmv2 && planned.installed().await?.entries.is_empty() {
            planned.clear_stale_replicas(cpu_port).await?;
        }
        Ok(Self {
            client,
            schema,
            target,
            cpu_port,
            is_chip: target != Target::Bmv2 && !matches!(pipeline.device_config, DeviceConfig::Source(_)),
            clock: None,
            waiting: VecDeque::new(),
            echoes: 0,
            planned,
            measured,
            pushed,
        })
    }

    /// Whether opening this session replaced the switch's program.
    pub fn pushed_pipeline(&self) -> bool {
        self.pushed
    }

    pub fn device(&self) -> &Device {
        self.client.device()
    }

    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Makes the next write start from what the switch holds, and not from what was last written.
    pub fn audit(&mut self) {
        self.planned.forget();
        self.measured.forget();
    }

    /// Writes what differs from the plan, and gives the number of updates.
    pub async fn reconcile(&mut self, plan: &Plan) -> Result<usize, Error> {
        Ok(self.planned.reconcile(plan).await?.len())
    }

    /// Learns the switch's offset, and keeps its clock tables right for at least `horizon` from now.
    /// Echoes need the plan's entries, so this comes after [`Self::reconcile`].
    pub async fn set_clock(&mut self, plan: &Plan, horizon: Duration) -> Result<(Clock, usize), Error> {
        let mut best = self.echo().await?;
        for _ in 1..ECHOES {
            best = std::cmp::min_by_key(best, self.echo().await?, Clock::uncertainty);
        }
        best = self.clock.map_or(best, |earlier| best.or_earlier(earlier));
        self.clock = Some(best);
        let writes = self.measured.write(|installed| best.changes(installed, &plan.clocks, horizon)).await?.len();
        Ok((best.allowing_for(self.measured.installed().await?, &plan.clocks), writes))
    }
}
