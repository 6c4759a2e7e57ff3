//! Answers reads. An ID of 0, or an index that is not given, means all.

use segscope_p4runtime::proto::v1::entity::Entity;
use segscope_p4runtime::proto::v1::{self, packet_replication_engine_entry, table_action};

use super::Result;
use super::convert::{index_of, invalid, patterns};
use crate::run::state::Count;
use crate::run::table::Entry;
use crate::switch::Loaded;

/// The index and the ID of each object that is asked for.
fn objects(ids: &[u32], wanted: u32, kind: &str) -> Result<Vec<(usize, u32)>> {
    match wanted {
        0 => Ok(ids.iter().copied().enumerate().filter(|(_, id)| *id != 0).collect()),
        id => Ok(vec![(index_of(ids, id, kind)?, id)]),
    }
}

pub(super) fn cells(size: usize, index: Option<v1::Index>) -> Result<std::ops::Range<usize>> {
    match index.map(|index| usize::try_from(index.index)) {
        None => Ok(0..size),
        Some(Ok(index)) if index < size => Ok(index..index + 1),
        Some(_) => invalid(format!("the index must be below {size}")),
    }
}

fn data(count: Count) -> Option<v1::CounterData> {
    Some(v1::CounterData { byte_count: count.bytes as i64, packet_count: count.packets as i64 })
}

fn is_wanted(wanted: u32, id: u32) -> bool {
    wanted == 0 || wanted == id
}

impl Loaded {
    pub(super) fn read(&self, pattern: Entity) -> Result<Vec<Entity>> {
        let (ids, state) = (&self.ids, &self.pipeline.state);
        let mut found = Vec::new();
        match pattern {
            Entity::TableEntry(pattern) if pattern.is_default_action => {
                for (table, table_id) in objects(&ids.tables, pattern.table_id, "table")? {
                    let action = table_action::Type::Action(self.action_message(&state.defaults[table]));
                    let action = Some(v1::TableAction { r#type: Some(action) });
                    found.push(Entity::TableEntry(v1::TableEntry { table_id, action, ..pattern.clone() }));
                }
            }
            Entity::TableEntry(pattern) => {
                let entries = self.entries(&pattern)?.into_iter();
                found.extend(entries.map(|(table, entry)| Entity::TableEntry(self.entry_message(table, entry))));
            }
            Entity::DirectCounterEntry(pattern) => {
                let pattern = pattern.table_entry.unwrap_or_default();
                let entries = self.entries(&pattern)?;
                if entries.is_empty() && !pattern.r#match.is_empty() {
                    return invalid("there is no such entry, so it has no counter");
                }
                for (table, entry) in entries {
                    if self.pipeline.program.tables[table].direct_counter.is_some() {
                        let table_entry = Some(v1::TableEntry { action: None, ..self.entry_message(table, entry) });
                        found.push(Entity::DirectCounterEntry(v1::DirectCounterEntry {
                            table_entry,
                            data: data(entry.count),
                        }));
                    }
                }
            }
            Entity::ActionProfileMember(pattern) => {
                for (selector, action_profile_id) in
                    objects(&ids.selectors, pattern.action_profile_id, "action profile")?
                {
                    let members =
                        state.selectors[selector].members.iter().filter(|(id, _)| is_wanted(pattern.member_id, **id));
                    found.extend(members.map(|(&member_id, member)| {
                        let action = Some(self.action_message(&member.call));
                        Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, member_id, action })
                    }));
                }
            }
            Entity::ActionProfileGroup(pattern) => {
                for (selector, action_profile_id) in
                    objects(&ids.selectors, pattern.action_profile_id, "action profile")?
                {
                    let groups =
                        state.selectors[selector].groups.iter().filter(|(id, _)| is_wanted(pattern.group_id, **id));
                    found.extend(groups.map(|(&group_id, members)| {
                        let members =
                            members.iter().map(|&member_id| v1::action_profile_group::Member { member_id, weight: 1 });
                        let group = v1::ActionProfileGroup {
                            action_profile_id,
                            group_id,
                            members: members.collect(),
                            max_size: 0,
                        };
                        Entity::ActionProfileGroup(group)
                    }));
                }
            }
            Entity::CounterEntry(pattern) => {
                for (counter, counter_id) in objects(&ids.counters, pattern.counter_id, "counter")? {
                    let counts = &state.counters[counter];
                    found.extend(cells(counts.len(), pattern.index)?.map(|cell| {
                        let index = Some(v1::Index { index: cell as i64 });
                        Entity::CounterEntry(v1::CounterEntry { counter_id, index, data: data(counts[cell]) })
                    }));
                }
            }
            Entity::MeterEntry(pattern) => {
                for (meter, meter_id) in objects(&ids.meters, pattern.meter_id, "meter")? {
                    let meters = &state.meters[meter];
                    found.extend(cells(meters.len(), pattern.index)?.map(|cell| {
                        let (index, config) =
                            (Some(v1::Index { index: cell as i64 }), meters[cell].as_ref().map(|m| m.config));
                        Entity::MeterEntry(v1::MeterEntry { meter_id, index, config })
                    }));
                }
            }
            Entity::PacketReplicationEngineEntry(pattern) => {
                use packet_replication_engine_entry::Type::CloneSessionEntry;
                let Some(CloneSessionEntry(pattern)) = pattern.r#type else { return Ok(found) };
                let sessions = state.sessions.iter().filter(|(id, _)| is_wanted(pattern.session_id, **id));
                found.extend(sessions.map(|(_, session)| {
                    let r#type = Some(CloneSessionEntry(session.written.clone()));
                    Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type })
                }));
            }
        }
        Ok(found)
    }

    fn entries(&self, pattern: &v1::TableEntry) -> Result<Vec<(usize, &Entry)>> {
        let mut found = Vec::new();
        for (table, _) in objects(&self.ids.tables, pattern.table_id, "table")? {
            let only = (!pattern.r#match.is_empty())
                .then(|| patterns(&self.pipeline.program.tables[table], pattern))
                .transpose()?;
            let is_wanted = |entry: &&Entry| {
                only.as_ref().is_none_or(|key| *key == entry.patterns && entry.priority == pattern.priority)
            };
            found.extend(self.pipeline.state.tables[table].iter().filter(is_wanted).map(|entry| (table, entry)));
        }
        Ok(found)
    }
}
