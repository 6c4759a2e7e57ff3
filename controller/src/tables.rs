//! One part of a switch's tables: what it held when last seen, and the writes that change it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use segscope_model::network::{Port, RateLimit};
use segscope_p4runtime::proto::v1::Update;
use segscope_p4runtime::{Schema, Writer};
use segscope_p4src::Target;
use tracing::warn;

use crate::installed::{Change, CloneSession, Installed, MeterId, Part};
use crate::reconcile::{Batches, difference};
use crate::slow::{SLOW, reporting_if_slow};
use crate::{Error, Plan};

/// Updates in one write. Even if all fail, their statuses fit the trailers that servers allow.
const BATCH: usize = 1000;

type Encoded<'a> = (&'a [Change], Vec<Update>);

#[derive(Debug)]
pub(crate) struct Tables {
    writer: Writer,
    schema: Arc<Schema>,
    target: Target,
    part: Part,
    /// For the log.
    node: String,
    /// What was last read or written. `None` when the switch must be read again.
    installed: Option<Installed>,
    /// What was written here. A Tofino gives its meters back rounded, or not at all.
    meters: BTreeMap<MeterId, RateLimit>,
}

impl Tables {
    pub(crate) fn new(node: &str, writer: Writer, schema: Arc<Schema>, target: Target, part: Part) -> Self {
        Self { writer, schema, target, part, node: node.into(), installed: None, meters: BTreeMap::new() }
    }

    /// A part of the same switch, which is read anew.
    pub(crate) fn beside(&self, part: Part) -> Self {
        Self::new(&self.node, self.writer.clone(), self.schema.clone(), self.target, part)
    }

    /// Makes the next write start from what the switch holds, and not from what was last written.
    pub(crate) fn forget(&mut self) {
        self.installed = None;
    }

    pub(crate) async fn installed(&mut self) -> Result<&Installed, Error> {
        let installed = self.take().await?;
        Ok(self.installed.insert(installed))
    }

    async fn take(&mut self) -> Result<Installed, Error> {
        if let Some(installed) = self.installed.take() {
            return Ok(installed);
        }
        let meters = (self.target != Target::Bmv2).then(|| self.meters.clone());
        let mut installed = Installed::read(self.writer.device(), &self.schema, self.part, meters).await?;
        // BMv2 keeps a rate as a fraction, and gives some back one too low.
        for (id, limit) in &mut installed.meters {
            let rounded_up = RateLimit { per_second: limit.per_second.saturating_add(1), ..*limit };
            if self.meters.get(id) == Some(&rounded_up) {
                *limit = rounded_up;
            }
        }
        Ok(installed)
    }

    /// Gives what was written. A refusal gets a second try, since the switch may have been changed behind
    /// our back, or the deletions may have made room.
    pub(crate) async fn reconcile(&mut self, plan: &Plan) -> Result<Vec<Change>, Error> {
        let mut written = Vec::new();
        match self.write_into(&mut written, |installed| difference(installed, plan)).await {
            Err(Error::Refused(_)) => self.write_into(&mut written, |installed| difference(installed, plan)).await,
            outcome => outcome,
        }
        .map(|()| written)
    }

    /// A push makes BMv2's server forget its clone sessions, but the switch keeps their replicas, and would add them to
    /// the next session of the same ID. Deleting a session takes them all.
    pub(crate) async fn clear_stale_replicas(&mut self, port: Port) -> Result<(), Error> {
        let session = CloneSession { ports: vec![port.0.into()], length: 0 };
        let all =
            |wanted: Option<_>| vec![(1..=u8::MAX).map(|id| Change::Session(id.into(), wanted.clone())).collect()];
        self.write(|_| Batches { make: all(Some(session)), then_break: all(None) }).await.map(drop)
    }

    pub(crate) async fn write(&mut self, changes: impl FnOnce(&Installed) -> Batches) -> Result<Vec<Change>, Error> {
        let mut written = Vec::new();
        self.write_into(&mut written, changes).await.map(|()| written)
    }

    async fn write_into(
        &mut self,
        written: &mut Vec<Change>,
        changes: impl FnOnce(&Installed) -> Batches,
    ) -> Result<(), Error> {
        // If this returns early, nobody knows what the switch holds, and the next write reads it.
        let mut installed = self.take().await?;
        let (Batches { make, then_break }, mut refusals) = (changes(&installed), Vec::new());
        let stages = make.iter().map(|stage| (stage, false)).chain(then_break.iter().map(|stage| (stage, true)));
        // After a refusal nothing is pointed at what is missing, and nothing goes that is still in use.
        let mut missing = BTreeSet::new();
        for (stage, is_break) in stages {
            let in_use = if is_break && !refusals.is_empty() { installed.references() } else { BTreeSet::new() };
            let (held_back, safe): (Vec<_>, Vec<_>) = stage.iter().cloned().partition(|change| {
                change.references().iter().any(|needed| missing.contains(needed))
                    || change.referent().is_some_and(|own| in_use.contains(&own))
            });
            missing.extend(held_back.iter().filter_map(Change::referent));
            let (mut batches, start) = (safe.chunks(BATCH), written.len());
            let mut next = self.encode(&installed, batches.next())?;
            while let Some((batch, updates)) = next {
                // The next is encoded while the switch works on this one.
                let write = self.write_batch(batch, updates, &mut refusals);
                let (outcome, encoded) = tokio::join!(biased; write, async { self.encode(&installed, batches.next()) });
                let (accepted, refused) = outcome?;
                next = encoded?;
                missing.extend(refused.iter().filter_map(Change::referent));
                written.extend(accepted);
            }
            installed.extend(written[start..].iter().cloned());
        }
        self.meters.clone_from(&installed.meters);
        self.installed = refusals.is_empty().then_some(installed);
        if refusals.is_empty() { Ok(()) } else { Err(Error::Refused(refusals)) }
    }

    fn encode<'a>(&self, installed: &Installed, batch: Option<&'a [Change]>) -> Result<Option<Encoded<'a>>, Error> {
        let Some(batch) = batch else { return Ok(None) };
        Ok(Some((batch, batch.iter().map(|change| installed.encode(&self.schema, change)).collect::<Result<_, _>>()?)))
    }

    /// Gives those that were accepted, and those that were not.
    async fn write_batch(
        &self,
        batch: &[Change],
        updates: Vec<Update>,
        refusals: &mut Vec<String>,
    ) -> Result<(Vec<Change>, Vec<Change>), Error> {
        let report = || {
            let (node, updates) = (&self.node, crate::summary(batch));
            warn!(
                node,
                event = "slow_write",
                "{node}: the switch has not answered for {SLOW:?}; waiting to write {updates}"
            );
        };
        let failures = match reporting_if_slow(self.writer.write(updates), report).await {
            Ok(()) => Vec::new(),
            Err(segscope_p4runtime::Error::Batch(failures)) => failures,
            Err(error) => return Err(error.into()),
        };
        refusals.extend(failures.iter().map(|failure| {
            let change = batch.get(failure.index).map_or_else(|| "an update".to_owned(), Change::to_string);
            format!("{change}: {} ({:?})", failure.message, failure.code)
        }));
        let is_accepted = |index: &usize| failures.binary_search_by_key(index, |failure| failure.index).is_err();
        let (accepted, refused): (Vec<_>, Vec<_>) = (0..batch.len()).partition(is_accepted);
        let changes = |indexes: Vec<usize>| indexes.into_iter().map(|index| batch[index].clone()).collect();
        Ok((changes(accepted), changes(refused)))
    }
}
