//! Reads the counters of drops, of SIDs, of taps, of paths and of ports.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use segscope_model::network::LocalId;
use segscope_p4runtime::proto::v1::{self, entity::Entity};
use segscope_p4runtime::{Device, Key, Match, Schema};
use segscope_p4src::contract::{DROP_REASONS, DropReason};

use crate::Error;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    pub packets: u64,
    pub bytes: u64,
}

impl Count {
    fn add(&mut self, data: Option<v1::CounterData>) {
        let data = data.unwrap_or_default();
        self.packets += data.packet_count.max(0) as u64;
        self.bytes += data.byte_count.max(0) as u64;
    }
}

/// One count for every reason, with ingress and egress added up.
pub async fn drop_counts(device: &Device, schema: &Schema) -> Result<Vec<(DropReason, Count)>, Error> {
    let counters = ["drops", "egress_drops"].into_iter().filter_map(|name| schema.counter_id(name).ok());
    let patterns =
        counters.map(|counter_id| Entity::CounterEntry(v1::CounterEntry { counter_id, ..Default::default() }));
    let mut counts: Vec<_> =
        DROP_REASONS.iter().chain([&DropReason::HOOK]).map(|reason| (*reason, Count::default())).collect();
    for entity in device.read(patterns.collect()).await? {
        if let Entity::CounterEntry(cell) = entity
            && let Some((_, count)) =
                counts.iter_mut().find(|(reason, _)| cell.index.is_some_and(|i| i.index == i64::from(reason.code)))
        {
            count.add(cell.data);
        }
    }
    Ok(counts)
}

/// In the order of the SIDs. A program without SRv6 has none.
pub async fn sid_counts(device: &Device, schema: &Schema) -> Result<Vec<(Ipv6Net, Count)>, Error> {
    let Ok(table_id) = schema.table_id("my_sid") else { return Ok(Vec::new()) };
    // A server refuses the whole read if a SID has gone since they were listed.
    match read_sid_counts(device, schema, table_id).await {
        Err(Error::P4Runtime(segscope_p4runtime::Error::Call { .. })) => {
            read_sid_counts(device, schema, table_id).await
        }
        outcome => outcome,
    }
}

async fn read_sid_counts(device: &Device, schema: &Schema, table_id: u32) -> Result<Vec<(Ipv6Net, Count)>, Error> {
    // A Tofino's servers give a direct counter only for a whole key.
    let entries = device.read(vec![Entity::TableEntry(v1::TableEntry { table_id, ..Default::default() })]).await?;
    let counter_of = |entity| match entity {
        Entity::TableEntry(v1::TableEntry { r#match, is_default_action: false, .. }) => {
            let table_entry = Some(v1::TableEntry { table_id, r#match, ..Default::default() });
            Some(Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry, data: None }))
        }
        _ => None,
    };
    let mut counts = Vec::new();
    for entity in device.read(entries.into_iter().filter_map(counter_of).collect()).await? {
        if let Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry: Some(entry), data }) = entity
            && let [(_, Match::Lpm(address, length))] = schema.decode_key(&entry)?.fields[..]
            && let Ok(sid) = Ipv6Net::new(Ipv6Addr::from_bits(address.number()), length)
        {
            let mut count = Count::default();
            count.add(data);
            counts.push((sid, count));
        }
    }
    counts.sort_by_key(|(sid, _)| *sid);
    Ok(counts)
}

async fn packets(device: &Device, patterns: Vec<Entity>) -> Result<u64, Error> {
    let mut count = Count::default();
    for entity in if patterns.is_empty() { Vec::new() } else { device.read(patterns).await? } {
        match entity {
            Entity::CounterEntry(cell) => count.add(cell.data),
            Entity::DirectCounterEntry(entry) => count.add(entry.data),
            _ => {}
        }
    }
    Ok(count.packets)
}

/// The packets in one cell of a counter.
pub(crate) async fn cell(device: &Device, schema: &Schema, counter: &str, index: u8) -> Result<u64, Error> {
    let (counter_id, index) = (schema.counter_id(counter)?, Some(v1::Index { index: index.into() }));
    packets(device, vec![Entity::CounterEntry(v1::CounterEntry { counter_id, index, data: None })]).await
}

/// The data packets that were sent and received under each of these IDs, modulo 2^32.
pub(crate) async fn data_counts(
    device: &Device,
    schema: &Schema,
    ids: impl Iterator<Item = LocalId>,
) -> Result<BTreeMap<LocalId, [u32; 2]>, Error> {
    let counters = [schema.counter_id("data_sent")?, schema.counter_id("data_received")?];
    let cells = |id: LocalId| {
        let index = Some(v1::Index { index: id.0.into() });
        counters.map(|counter_id| Entity::CounterEntry(v1::CounterEntry { counter_id, index, data: None }))
    };
    let mut counts = BTreeMap::<_, [u32; 2]>::new();
    for entity in device.read(ids.flat_map(cells).collect()).await? {
        if let Entity::CounterEntry(v1::CounterEntry { counter_id, index, data }) = entity {
            let of_id = counts.entry(LocalId(index.unwrap_or_default().index as u8)).or_default();
            of_id[usize::from(counter_id == counters[1])] = data.unwrap_or_default().packet_count as u32;
        }
    }
    Ok(counts)
}

fn counter_of(schema: &Schema, key: &Key) -> Result<Entity, Error> {
    Ok(Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry: Some(schema.encode_key(key)?), data: None }))
}

/// A server refuses a whole read for one entry that it lacks, so each is then read by itself. If none can be
/// read, the fault is the server's.
async fn read_those_there(device: &Device, patterns: Vec<Entity>) -> Result<Vec<Entity>, Error> {
    let refusal = match device.read(patterns.clone()).await {
        Err(refusal @ segscope_p4runtime::Error::Call { .. }) => refusal,
        outcome => return Ok(outcome?),
    };
    let mut found = Vec::new();
    for pattern in patterns {
        match device.read(vec![pattern]).await {
            Err(segscope_p4runtime::Error::Call { .. }) => {}
            outcome => found.extend(outcome?),
        }
    }
    if found.is_empty() { Err(refusal.into()) } else { Ok(found) }
}

/// The bytes that each of these entries has matched. Those that the switch lacks are left out.
pub(crate) async fn bytes_of_entries(
    device: &Device,
    schema: &Schema,
    keys: impl Iterator<Item = &Key>,
) -> Result<BTreeMap<Key, u64>, Error> {
    let counters: Vec<_> = keys.map(|key| counter_of(schema, key)).collect::<Result<_, _>>()?;
    let mut bytes = BTreeMap::new();
    for entity in read_those_there(device, counters).await? {
        if let Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry: Some(entry), data }) = entity {
            bytes.insert(schema.decode_key(&entry)?, data.unwrap_or_default().byte_count.max(0) as u64);
        }
    }
    Ok(bytes)
}

/// The packets that these entries have matched between them.
pub(crate) async fn of_entries(device: &Device, schema: &Schema, keys: &[Key]) -> Result<u64, Error> {
    packets(device, keys.iter().map(|key| counter_of(schema, key)).collect::<Result<_, Error>>()?).await
}
