//! Applies one update, or refuses it as the server of the program's target would.

use std::collections::BTreeSet;

use segscope_p4runtime::proto::v1::entity::Entity;
use segscope_p4runtime::proto::v1::update::Type;
use segscope_p4runtime::proto::v1::{self, packet_replication_engine_entry, replica, table_action};
use tonic::Status;

use super::Result;
use super::convert::{index_of, invalid, number, patterns, unsupported_entity};
use super::read::cells;
use crate::run::state::{Count, Member, Meter, Session};
use crate::run::table::{Choice, Entry};
use crate::switch::Loaded;

/// An insert needs the entity to be absent, and the other kinds need it to be there.
fn check_presence(kind: Type, exists: bool, what: &str) -> Result<()> {
    match (kind, exists) {
        (Type::Insert, true) => Err(Status::already_exists(format!("the {what} exists already"))),
        (Type::Modify | Type::Delete, false) => Err(Status::not_found(format!("there is no such {what}"))),
        _ => Ok(()),
    }
}

impl Loaded {
    pub(super) fn write(&mut self, update: v1::Update) -> Result<()> {
        let kind = update.r#type();
        match (kind, update.entity.and_then(|entity| entity.entity).ok_or_else(unsupported_entity)?) {
            (Type::Unspecified, _) => invalid("the update has no type"),
            (Type::Modify, Entity::TableEntry(entry)) if entry.is_default_action => self.write_default(&entry),
            (_, Entity::TableEntry(entry)) if !entry.is_default_action => self.write_entry(kind, &entry),
            (_, Entity::ActionProfileMember(member)) => self.write_member(kind, member),
            (_, Entity::ActionProfileGroup(group)) => self.write_group(kind, &group),
            (_, Entity::PacketReplicationEngineEntry(entry)) => {
                let packet_replication_engine_entry::Type::CloneSessionEntry(session) =
                    entry.r#type.ok_or_else(unsupported_entity)?;
                self.write_session(kind, session)
            }
            (Type::Modify, Entity::MeterEntry(entry)) => {
                let meters = &mut self.pipeline.state.meters[index_of(&self.ids.meters, entry.meter_id, "meter")?];
                if entry.config.is_some_and(|c| c.cir < 0 || c.cir > c.pir || c.cburst <= 0 || c.pburst <= 0) {
                    return invalid("a meter needs 0 <= CIR <= PIR, and bursts above 0");
                }
                let cells = cells(meters.len(), entry.index)?;
                meters[cells].fill(entry.config.map(Meter::new));
                Ok(())
            }
            (Type::Modify, Entity::CounterEntry(entry)) => {
                let counts =
                    &mut self.pipeline.state.counters[index_of(&self.ids.counters, entry.counter_id, "counter")?];
                let (cells, data) = (cells(counts.len(), entry.index)?, entry.data.unwrap_or_default());
                counts[cells]
                    .fill(Count { packets: data.packet_count.max(0) as u64, bytes: data.byte_count.max(0) as u64 });
                Ok(())
            }
            (Type::Modify, _) => Err(unsupported_entity()),
            _ => invalid("this entity can only be modified"),
        }
    }

    fn write_default(&mut self, entry: &v1::TableEntry) -> Result<()> {
        let index = index_of(&self.ids.tables, entry.table_id, "table")?;
        let table = &self.pipeline.program.tables[index];
        if table.default_is_const {
            return Err(Status::permission_denied("the default action is const"));
        }
        self.pipeline.state.defaults[index] = match entry.action.as_ref().and_then(|action| action.r#type.as_ref()) {
            None => table.default.clone(),
            Some(table_action::Type::Action(given)) => self.call(given, |action| table.action(action).is_some())?,
            Some(_) => return invalid("a default cannot be a member or a group"),
        };
        Ok(())
    }

    fn write_entry(&mut self, kind: Type, entry: &v1::TableEntry) -> Result<()> {
        let index = index_of(&self.ids.tables, entry.table_id, "table")?;
        let table = &self.pipeline.program.tables[index];
        if table.const_entries.is_some() {
            return Err(Status::permission_denied("the table's entries are const"));
        }
        let (patterns, priority) = (patterns(table, entry)?, entry.priority);
        let choice = (kind != Type::Delete).then(|| self.choice(index, entry)).transpose()?;

        let entries = &mut self.pipeline.state.tables[index];
        let is_full = entries.len() >= table.size;
        let existing = entries.get_mut(&patterns, priority);
        check_presence(kind, existing.is_some(), "entry")?;
        match (existing, choice) {
            (Some(existing), Some(choice)) => existing.choice = choice,
            (None, Some(_)) if is_full => return Err(Status::resource_exhausted("the table is full")),
            (None, Some(choice)) => entries.insert(Entry { patterns, priority, choice, count: Count::default() }),
            (_, None) => drop(entries.remove(&patterns, priority)),
        }
        Ok(())
    }

    fn choice(&self, table: usize, entry: &v1::TableEntry) -> Result<Choice> {
        use table_action::Type::{Action, ActionProfileGroupId, ActionProfileMemberId};
        let table = &self.pipeline.program.tables[table];
        let selector = table.selector.map(|selector| &self.pipeline.state.selectors[selector]);
        match (entry.action.as_ref().and_then(|action| action.r#type.as_ref()), selector) {
            (Some(Action(given)), None) => self.call(given, |action| table.allows_in_entries(action)).map(Choice::Call),
            (Some(ActionProfileMemberId(id)), Some(selector)) if selector.members.contains_key(id) => {
                Ok(Choice::Member(*id))
            }
            (Some(ActionProfileGroupId(id)), Some(selector))
                if selector.groups.get(id).is_some_and(|g| !g.is_empty()) =>
            {
                Ok(Choice::Group(*id))
            }
            (Some(ActionProfileMemberId(id) | ActionProfileGroupId(id)), Some(_)) => {
                invalid(format!("member or group {id} does not exist, or is empty"))
            }
            (_, None) => invalid("the entry needs an action"),
            (_, Some(_)) => invalid("the entry needs a member or a group"),
        }
    }

    fn is_chosen(&self, selector: usize, choice: &Choice) -> bool {
        let tables = self.pipeline.program.tables.iter().zip(&self.pipeline.state.tables);
        tables
            .filter(|(table, _)| table.selector == Some(selector))
            .any(|(_, entries)| entries.iter().any(|e| e.choice == *choice))
    }

    fn write_member(&mut self, kind: Type, given: v1::ActionProfileMember) -> Result<()> {
        let (index, id) = (index_of(&self.ids.selectors, given.action_profile_id, "action profile")?, given.member_id);
        let selector = &self.pipeline.state.selectors[index];
        check_presence(kind, selector.members.contains_key(&id), "member")?;
        if kind == Type::Delete {
            if selector.groups.values().flatten().any(|member| *member == id)
                || self.is_chosen(index, &Choice::Member(id))
            {
                return Err(Status::failed_precondition("the member is in use"));
            }
            self.pipeline.state.selectors[index].members.remove(&id);
            return Ok(());
        }
        let users = || self.pipeline.program.tables.iter().filter(|table| table.selector == Some(index));
        let call =
            self.call(&given.action.unwrap_or_default(), |action| users().any(|t| t.allows_in_entries(action)))?;
        let taken: BTreeSet<usize> = selector.members.values().map(|member| member.handle).collect();
        let handle = selector.members.get(&id).map(|member| member.handle).or((0..).find(|free| !taken.contains(free)));
        self.pipeline.state.selectors[index].members.insert(id, Member { handle: handle.unwrap_or_default(), call });
        Ok(())
    }

    fn write_group(&mut self, kind: Type, given: &v1::ActionProfileGroup) -> Result<()> {
        let (index, id) = (index_of(&self.ids.selectors, given.action_profile_id, "action profile")?, given.group_id);
        let selector = &self.pipeline.state.selectors[index];
        check_presence(kind, selector.groups.contains_key(&id), "group")?;
        if kind == Type::Delete {
            if self.is_chosen(index, &Choice::Group(id)) {
                return Err(Status::failed_precondition("the group is in use"));
            }
            self.pipeline.state.selectors[index].groups.remove(&id);
            return Ok(());
        }
        let mut members = BTreeSet::new();
        for &v1::action_profile_group::Member { member_id, weight } in &given.members {
            let member = selector
                .members
                .get(&member_id)
                .ok_or_else(|| Status::not_found(format!("there is no member {member_id}")))?;
            if weight > 1 {
                return Err(Status::unimplemented("the embedded switch does not support weights"));
            }
            if weight < 1 || !members.insert((member.handle, member_id)) {
                return invalid(format!("member {member_id} is repeated, or has no weight"));
            }
        }
        let members: Vec<u32> = members.into_iter().map(|(_, member)| member).collect();
        if self.pipeline.program.architecture.is_tofino() {
            self.check_tofino_group(index, given, &members)?;
        }
        self.pipeline.state.selectors[index].groups.insert(id, members);
        Ok(())
    }

    /// What the chip's driver asks of a group.
    fn check_tofino_group(&self, index: usize, given: &v1::ActionProfileGroup, members: &[u32]) -> Result<()> {
        let (selector, most) =
            (&self.pipeline.state.selectors[index], self.pipeline.program.selectors[index].max_group_size);
        if !(members.len().max(1)..=most).contains(&(given.max_size as usize)) {
            return invalid(format!("a group needs a max_size that holds its members, and is at most {most}"));
        }
        let actions: BTreeSet<usize> = members.iter().map(|member| selector.members[member].call.action).collect();
        if actions.len() > 1 {
            return invalid("all members of a group must have the same action");
        }
        // Members come and go one at a time, and the last one of a group in use cannot go.
        let old =
            selector.groups.get(&given.group_id).filter(|_| self.is_chosen(index, &Choice::Group(given.group_id)));
        if old.is_some_and(|old| old.iter().all(|member| !members.contains(member))) {
            return Err(Status::failed_precondition("a group that is in use must keep one of its members"));
        }
        Ok(())
    }

    fn write_session(&mut self, kind: Type, written: v1::CloneSessionEntry) -> Result<()> {
        let (sessions, id) = (&mut self.pipeline.state.sessions, written.session_id);
        let architecture = self.pipeline.program.architecture;
        if !(1..=architecture.last_clone_session()).contains(&id) {
            return invalid(format!("a session's ID is 1 to {}", architecture.last_clone_session()));
        }
        check_presence(kind, sessions.contains_key(&id), "clone session")?;
        if kind == Type::Delete {
            sessions.remove(&id);
            return Ok(());
        }
        if architecture.is_tofino() {
            if !matches!(written.replicas[..], [v1::Replica { instance: 0, .. }]) {
                return invalid("a Tofino's session has one replica, whose instance is 0");
            }
        } else if written.packet_length_bytes != 0 || written.class_of_service != 0 {
            return Err(Status::unimplemented("BMv2 refuses a session with a length or a class of service"));
        }
        let replicas = written.replicas.iter().map(|replica| {
            let port = match &replica.port_kind {
                Some(replica::PortKind::Port(bytes)) => number(bytes, 9, "the port")?,
                Some(replica::PortKind::EgressPort(port)) => number(&port.to_be_bytes(), 9, "the port")?,
                None => return invalid("a replica has no port"),
            };
            Ok((port as u16, replica.instance))
        });
        sessions.insert(id, Session { replicas: replicas.collect::<Result<_>>()?, written });
        Ok(())
    }
}
