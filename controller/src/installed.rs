//! What a switch holds, and the single changes that can be made to it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use segscope_model::Domain;
use segscope_model::network::{Port, RateLimit};
use segscope_p4runtime::proto::v1::entity::Entity;
use segscope_p4runtime::proto::v1::{self, packet_replication_engine_entry, replica, table_action, update};
use segscope_p4runtime::{ActionCall, Device, Error, Key, Schema, bytestring};
use segscope_wire::ethernet::Mac;

use crate::plan::next_hop_key;
use crate::slow_path::SlowPath;

const SELECTOR: &str = "ecmp";
const METERS: [&str; 4] = ["punt_meter", "oam_meter", "icmp_meter", "copy_meter"];

pub(crate) type MemberId = u32;
pub(crate) type GroupId = u32;
pub(crate) type MeterId = (&'static str, u8);

/// These are kept apart, so that none waits while another is read or written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Planned,
    Clocks,
    Loads,
    /// It is never read or written.
    OfTheUser,
}

impl Part {
    pub(crate) fn of(table: &str) -> Self {
        match table {
            // Ours are all named at the top level, and any other has its control's name in front.
            _ if table.contains('.') => Self::OfTheUser,
            "trace_load" | "sink_load" => Self::Loads,
            _ if table.contains("_clock_") => Self::Clocks,
            _ => Self::Planned,
        }
    }
}

/// What an entry points to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Held {
    Action(ActionCall),
    Member(MemberId),
    Group(GroupId),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct CloneSession {
    /// Of its replicas.
    pub(crate) ports: Vec<u32>,
    /// The bytes that it cuts clones to, or 0.
    pub(crate) length: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Installed {
    pub(crate) entries: BTreeMap<Key, Held>,
    pub(crate) members: BTreeMap<MemberId, ActionCall>,
    pub(crate) groups: BTreeMap<GroupId, BTreeSet<MemberId>>,
    pub(crate) sessions: BTreeMap<u32, CloneSession>,
    pub(crate) meters: BTreeMap<MeterId, RateLimit>,
}

/// Sets one thing, or with `None` deletes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Change {
    Entry(Key, Option<Held>),
    Member(MemberId, Option<ActionCall>),
    Group(GroupId, Option<BTreeSet<MemberId>>),
    Session(u32, Option<CloneSession>),
    Meter(MeterId, RateLimit),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Entry(key, _) => write!(f, "{key}"),
            Self::Member(id, _) => write!(f, "member {id} of {SELECTOR}"),
            Self::Group(id, _) => write!(f, "group {id} of {SELECTOR}"),
            Self::Session(id, _) => write!(f, "clone session {id}"),
            Self::Meter((name, index), _) => write!(f, "{name}[{index}]"),
        }
    }
}

fn session_entity(session: v1::CloneSessionEntry) -> Entity {
    let r#type = Some(packet_replication_engine_entry::Type::CloneSessionEntry(session));
    Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type })
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

impl Installed {
    /// The meters are read only if they are not given.
    pub(crate) async fn read(
        device: &Device,
        schema: &Schema,
        part: Part,
        meters: Option<BTreeMap<MeterId, RateLimit>>,
    ) -> Result<Self, Error> {
        let action_profile_id = schema.action_profile_id(SELECTOR)?;
        let tables = schema.p4info().tables.iter().filter_map(|table| table.preamble.as_ref());
        let mut patterns: Vec<_> = (tables.filter(|table| Part::of(&table.name) == part))
            .map(|table| Entity::TableEntry(v1::TableEntry { table_id: table.id, ..Default::default() }))
            .collect();
        if part == Part::Planned {
            patterns.extend([
                Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, ..Default::default() }),
                Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id, ..Default::default() }),
                session_entity(v1::CloneSessionEntry::default()),
            ]);
            let unknown = METERS.into_iter().filter(|_| meters.is_none()).filter_map(|name| schema.meter_id(name).ok());
            patterns
                .extend(unknown.map(|meter_id| Entity::MeterEntry(v1::MeterEntry { meter_id, ..Default::default() })));
        }
        let mut installed = Self { meters: meters.unwrap_or_default(), ..Self::default() };
        if patterns.is_empty() {
            return Ok(installed);
        }
        for entity in device.read(patterns).await? {
            installed.extend(Self::decode(schema, entity)?);
        }
        Ok(installed)
    }

    /// The Ethernet addresses that it has for those hosts of its node whose own the file does not give.
    pub(crate) fn host_macs(&self, domain: &Domain, node: &str) -> BTreeMap<String, Mac> {
        let slow_path = SlowPath::new(domain, node);
        let hosts = slow_path.iter().flat_map(SlowPath::hosts_to_resolve);
        hosts.filter_map(|(name, host)| Some((name.clone(), self.mac_behind(host.at.port)?))).collect()
    }

    /// Where frames that leave by a port are addressed.
    fn mac_behind(&self, port: Port) -> Option<Mac> {
        let Held::Group(group) = self.entries.get(&next_hop_key(port))? else { return None };
        let member = self.members.get(self.groups.get(group)?.first()?)?;
        let (_, mac) = member.params.iter().find(|(name, _)| name == "dst_mac")?;
        mac.number().to_be_bytes().last_chunk().copied().map(Mac)
    }

    pub(crate) fn decode(schema: &Schema, entity: Entity) -> Result<Option<Change>, Error> {
        Ok(Some(match entity {
            // Some servers return these unasked. They are const in our program.
            Entity::TableEntry(entry) if entry.is_default_action => return Ok(None),
            Entity::TableEntry(entry) => {
                let held = match entry.action.as_ref().and_then(|action| action.r#type.as_ref()) {
                    Some(table_action::Type::Action(action)) => Held::Action(schema.decode_action(action)?),
                    Some(table_action::Type::ActionProfileGroupId(id)) => Held::Group(*id),
                    Some(table_action::Type::ActionProfileMemberId(id)) => Held::Member(*id),
                    // A one-shot action set, which some other controller wrote. No member has the ID 0.
                    None => Held::Member(0),
                };
                Change::Entry(schema.decode_key(&entry)?, Some(held))
            }
            Entity::ActionProfileMember(member) => {
                Change::Member(member.member_id, Some(schema.decode_action(&member.action.unwrap_or_default())?))
            }
            Entity::ActionProfileGroup(group) => {
                Change::Group(group.group_id, Some(group.members.iter().map(|member| member.member_id).collect()))
            }
            Entity::PacketReplicationEngineEntry(entry) => {
                let Some(packet_replication_engine_entry::Type::CloneSessionEntry(session)) = entry.r#type else {
                    return Ok(None);
                };
                let port = |replica: v1::Replica| match replica.port_kind? {
                    replica::PortKind::EgressPort(port) => Some(port),
                    replica::PortKind::Port(bytes) => bytestring::decode(&bytes, 32).map(|port| port as u32),
                };
                let ports = session.replicas.into_iter().filter_map(port).collect();
                Change::Session(
                    session.session_id,
                    Some(CloneSession { ports, length: session.packet_length_bytes as u32 }),
                )
            }
            Entity::MeterEntry(v1::MeterEntry { meter_id, index, config: Some(config) }) => {
                let Some(name) = METERS.into_iter().find(|name| schema.meter_id(name).ok() == Some(meter_id)) else {
                    return Ok(None);
                };
                let limit = RateLimit { per_second: config.cir as u32, burst: config.cburst as u32 };
                Change::Meter((name, index.unwrap_or_default().index as u8), limit)
            }
            _ => return Ok(None),
        }))
    }

    /// The update that makes a change, given what is there now.
    pub(crate) fn encode(&self, schema: &Schema, change: &Change) -> Result<v1::Update, Error> {
        let (exists, is_wanted, entity) = match change {
            Change::Entry(key, held) => {
                let action = match held {
                    Some(Held::Action(call)) => Some(table_action::Type::Action(schema.encode_action(call)?)),
                    Some(Held::Member(id)) => Some(table_action::Type::ActionProfileMemberId(*id)),
                    Some(Held::Group(id)) => Some(table_action::Type::ActionProfileGroupId(*id)),
                    None => None,
                };
                let action = action.map(|action| v1::TableAction { r#type: Some(action) });
                (
                    self.entries.contains_key(key),
                    held.is_some(),
                    Entity::TableEntry(v1::TableEntry { action, ..schema.encode_key(key)? }),
                )
            }
            Change::Member(id, call) => {
                let action = call.as_ref().map(|call| schema.encode_action(call)).transpose()?;
                let member = v1::ActionProfileMember {
                    action_profile_id: schema.action_profile_id(SELECTOR)?,
                    member_id: *id,
                    action,
                };
                (self.members.contains_key(id), call.is_some(), Entity::ActionProfileMember(member))
            }
            Change::Group(id, members) => {
                let member = |&member_id| v1::action_profile_group::Member { member_id, weight: 1 };
                let group = v1::ActionProfileGroup {
                    action_profile_id: schema.action_profile_id(SELECTOR)?,
                    group_id: *id,
                    members: members.iter().flatten().map(member).collect(),
                    // A Tofino's driver sets this much aside, and takes no 0.
                    max_size: schema.max_group_size(SELECTOR)?,
                };
                (self.groups.contains_key(id), members.is_some(), Entity::ActionProfileGroup(group))
            }
            Change::Session(id, wanted) => {
                // Servers older than P4Runtime 1.4 know only this form of the port, and Stratum only this instance.
                let replica =
                    |port: &u32| v1::Replica { port_kind: Some(replica::PortKind::EgressPort(*port)), instance: 0 };
                let CloneSession { ports, length } = wanted.clone().unwrap_or_default();
                let (replicas, packet_length_bytes) = (ports.iter().map(replica).collect(), length as i32);
                let session =
                    v1::CloneSessionEntry { session_id: *id, replicas, packet_length_bytes, ..Default::default() };
                (self.sessions.contains_key(id), wanted.is_some(), session_entity(session))
            }
            Change::Meter((name, index), limit) => {
                let (rate, burst) = (limit.per_second.into(), limit.burst.into());
                let config = Some(v1::MeterConfig { cir: rate, cburst: burst, pir: rate, pburst: burst });
                let index = Some(v1::Index { index: (*index).into() });
                (true, true, Entity::MeterEntry(v1::MeterEntry { meter_id: schema.meter_id(name)?, index, config }))
            }
        };
        let kind = match (exists, is_wanted) {
            (_, false) => update::Type::Delete,
            (true, true) => update::Type::Modify,
            (false, true) => update::Type::Insert,
        };
        Ok(v1::Update { r#type: kind.into(), entity: Some(v1::Entity { entity: Some(entity) }) })
    }
}

impl Extend<Change> for Installed {
    fn extend<I: IntoIterator<Item = Change>>(&mut self, changes: I) {
        for change in changes {
            match change {
                Change::Entry(key, held) => set(&mut self.entries, key, held),
                Change::Member(id, call) => set(&mut self.members, id, call),
                Change::Group(id, members) => set(&mut self.groups, id, members),
                Change::Session(id, session) => set(&mut self.sessions, id, session),
                Change::Meter(id, limit) => set(&mut self.meters, id, Some(limit)),
            }
        }
    }
}
