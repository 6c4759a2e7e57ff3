//! Translates between names and the IDs of one P4Info.

use crate::proto::p4info::{self, P4Info, Preamble};
use crate::proto::v1::field_match::{self, FieldMatchType};
use crate::proto::v1::{self, action};
use crate::{ActionCall, Error, Key, Match, Value, bytestring};

#[derive(Debug, Clone, PartialEq)]
pub struct Schema {
    p4info: P4Info,
}

trait Described {
    const KIND: &str;
    fn preamble(&self) -> Option<&Preamble>;

    fn id(&self) -> u32 {
        self.preamble().map_or(0, |preamble| preamble.id)
    }

    fn name(&self) -> &str {
        self.preamble().map_or("", |preamble| &preamble.name)
    }
}

macro_rules! described {
    ($($type:ident $kind:literal),*) => {$(
        impl Described for p4info::$type {
            const KIND: &str = $kind;
            fn preamble(&self) -> Option<&Preamble> {
                self.preamble.as_ref()
            }
        }
    )*};
}
described!(
    Table "table", Action "action", ActionProfile "action profile", Counter "counter", Meter "meter",
    ControllerPacketMetadata "controller header"
);

fn unknown(kind: &'static str, name: impl ToString) -> Error {
    Error::Unknown { kind, name: name.to_string() }
}

fn by_name<'a, T: Described>(items: &'a [T], name: &str) -> Result<&'a T, Error> {
    items.iter().find(|item| item.name() == name).ok_or_else(|| unknown(T::KIND, name))
}

fn by_id<T: Described>(items: &[T], id: u32) -> Result<&T, Error> {
    items.iter().find(|item| item.id() == id).ok_or_else(|| unknown(T::KIND, id))
}

fn encode(value: Value, name: &str, width: i32) -> Result<Vec<u8>, Error> {
    let fits = value.number() & !bytestring::ones(width as u32) == 0;
    // Padded to the field's width. Every server must take that, and bf_switchd takes nothing else.
    let padded = || value.number().to_be_bytes()[16usize.saturating_sub((width as usize).div_ceil(8))..].to_vec();
    fits.then(padded).ok_or_else(|| Error::Value(format!("{name}={value}")))
}

fn decode(bytes: &[u8], name: &str, width: i32) -> Result<Value, Error> {
    let number = bytestring::decode(bytes, width as u32).ok_or_else(|| Error::Value(name.to_owned()))?;
    Ok(Value::of_width(number, width as u32))
}

impl Schema {
    pub fn new(p4info: P4Info) -> Self {
        Self { p4info }
    }

    pub fn p4info(&self) -> &P4Info {
        &self.p4info
    }

    pub fn table(&self, name: &str) -> Result<&p4info::Table, Error> {
        by_name(&self.p4info.tables, name)
    }

    pub fn table_id(&self, name: &str) -> Result<u32, Error> {
        self.table(name).map(Described::id)
    }

    pub fn action_profile_id(&self, name: &str) -> Result<u32, Error> {
        by_name(&self.p4info.action_profiles, name).map(Described::id)
    }

    /// The most members that a group of this action profile can have, or 0 if the program sets no limit.
    pub fn max_group_size(&self, action_profile: &str) -> Result<i32, Error> {
        by_name(&self.p4info.action_profiles, action_profile).map(|profile| profile.max_group_size)
    }

    pub fn counter_id(&self, name: &str) -> Result<u32, Error> {
        by_name(&self.p4info.counters, name).map(Described::id)
    }

    pub fn meter_id(&self, name: &str) -> Result<u32, Error> {
        by_name(&self.p4info.meters, name).map(Described::id)
    }

    /// A table entry with no action yet.
    pub fn encode_key(&self, key: &Key) -> Result<v1::TableEntry, Error> {
        let table = self.table(&key.table)?;
        let fields = key.fields.iter().map(|(name, field)| {
            let info = table.match_fields.iter().find(|info| info.name == *name);
            let info = info.ok_or_else(|| unknown("match field", format!("{}.{name}", key.table)))?;
            let bytes = |value| encode(value, name, info.bitwidth);
            let kind = match *field {
                Match::Exact(value) => FieldMatchType::Exact(field_match::Exact { value: bytes(value)? }),
                Match::Lpm(value, length) => {
                    FieldMatchType::Lpm(field_match::Lpm { value: bytes(value)?, prefix_len: length.into() })
                }
                Match::Ternary { value, mask } => {
                    FieldMatchType::Ternary(field_match::Ternary { value: bytes(value)?, mask: bytes(mask)? })
                }
                Match::Range { low, high } => {
                    FieldMatchType::Range(field_match::Range { low: bytes(low)?, high: bytes(high)? })
                }
            };
            Ok(v1::FieldMatch { field_id: info.id, field_match_type: Some(kind) })
        });
        let r#match = fields.collect::<Result<_, Error>>()?;
        Ok(v1::TableEntry { table_id: table.id(), r#match, priority: key.priority, ..Default::default() })
    }

    /// The same whatever order and padding the server chose.
    pub fn decode_key(&self, entry: &v1::TableEntry) -> Result<Key, Error> {
        let table = by_id(&self.p4info.tables, entry.table_id)?;
        let mut fields = Vec::new();
        for info in &table.match_fields {
            let Some(field) = entry.r#match.iter().find(|field| field.field_id == info.id) else { continue };
            let value = |bytes| decode(bytes, &info.name, info.bitwidth);
            let field = match &field.field_match_type {
                Some(FieldMatchType::Exact(exact)) => Match::Exact(value(&exact.value)?),
                Some(FieldMatchType::Lpm(lpm)) => Match::Lpm(value(&lpm.value)?, lpm.prefix_len as u8),
                Some(FieldMatchType::Ternary(t)) => Match::Ternary { value: value(&t.value)?, mask: value(&t.mask)? },
                Some(FieldMatchType::Range(r)) => Match::Range { low: value(&r.low)?, high: value(&r.high)? },
                Some(FieldMatchType::Optional(_)) | None => return Err(unknown("such match kind in", table.name())),
            };
            fields.push((info.name.clone().into(), field));
        }
        Ok(Key { table: table.name().to_owned().into(), fields, priority: entry.priority })
    }

    pub fn encode_action(&self, call: &ActionCall) -> Result<v1::Action, Error> {
        let action = by_name(&self.p4info.actions, &call.name)?;
        let params = call.params.iter().map(|(name, value)| {
            let info = action.params.iter().find(|info| info.name == *name);
            let info = info.ok_or_else(|| unknown("parameter", format!("{}.{name}", call.name)))?;
            Ok(action::Param { param_id: info.id, value: encode(*value, name, info.bitwidth)? })
        });
        Ok(v1::Action { action_id: action.id(), params: params.collect::<Result<_, Error>>()? })
    }

    pub fn decode_action(&self, call: &v1::Action) -> Result<ActionCall, Error> {
        let action = by_id(&self.p4info.actions, call.action_id)?;
        let params = action.params.iter().map(|info| {
            let bytes =
                call.params.iter().find(|param| param.param_id == info.id).map_or(&[][..], |param| &param.value);
            Ok((info.name.clone().into(), decode(bytes, &info.name, info.bitwidth)?))
        });
        Ok(ActionCall { name: action.name().to_owned().into(), params: params.collect::<Result<_, Error>>()? })
    }

    /// Fields of the packet-out header that are not named are 0.
    pub fn packet_out(&self, fields: &[(&str, Value)], payload: Vec<u8>) -> Result<v1::PacketOut, Error> {
        let header = by_name(&self.p4info.controller_packet_metadata, "packet_out")?;
        if let Some((name, _)) = fields.iter().find(|(name, _)| header.metadata.iter().all(|info| info.name != *name)) {
            return Err(unknown("packet-out field", name));
        }
        let metadata = header.metadata.iter().map(|info| {
            let value = fields.iter().find(|(name, _)| *name == info.name).map_or(Value::Decimal(0), |field| field.1);
            Ok(v1::PacketMetadata { metadata_id: info.id, value: encode(value, &info.name, info.bitwidth)? })
        });
        Ok(v1::PacketOut { payload, metadata: metadata.collect::<Result<_, Error>>()? })
    }

    pub fn packet_in_field(&self, packet: &v1::PacketIn, name: &str) -> Result<u128, Error> {
        let header = by_name(&self.p4info.controller_packet_metadata, "packet_in")?;
        let info =
            header.metadata.iter().find(|info| info.name == name).ok_or_else(|| unknown("packet-in field", name))?;
        let bytes =
            packet.metadata.iter().find(|field| field.metadata_id == info.id).map_or(&[][..], |field| &field.value);
        decode(bytes, name, info.bitwidth).map(Value::number)
    }
}
