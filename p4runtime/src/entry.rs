//! Table keys and actions by name, free of any one P4Info's IDs.

use std::cmp::Ordering;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// A number, and how people write it. Two values are equal if their numbers are.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Value {
    Decimal(u128),
    Hex(u128),
    Mac(u64),
    Ip(IpAddr),
}

impl Value {
    pub fn number(self) -> u128 {
        match self {
            Self::Decimal(number) | Self::Hex(number) => number,
            Self::Mac(mac) => mac.into(),
            Self::Ip(IpAddr::V4(address)) => address.to_bits().into(),
            Self::Ip(IpAddr::V6(address)) => address.to_bits(),
        }
    }

    /// As a field of this width is usually written.
    pub(crate) fn of_width(number: u128, width: u32) -> Self {
        match width {
            128 => Ipv6Addr::from_bits(number).into(),
            48 => Self::Mac(number as u64),
            32 => Self::Hex(number),
            _ => Self::Decimal(number),
        }
    }
}

macro_rules! value_from {
    ($variant:ident: $($type:ty),*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
value_from!(Decimal: bool, u8, u16, u32);
value_from!(Ip: IpAddr, Ipv4Addr, Ipv6Addr);

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.number().cmp(&other.number())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Decimal(number) => write!(f, "{number}"),
            Self::Hex(number) => write!(f, "{number:#x}"),
            Self::Mac(mac) => f.write_str(&mac.to_be_bytes().map(|byte| format!("{byte:02x}"))[2..].join(":")),
            Self::Ip(address) => write!(f, "{address}"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Match {
    Exact(Value),
    Lpm(Value, u8),
    Ternary { value: Value, mask: Value },
    Range { low: Value, high: Value },
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Exact(value) => write!(f, "{value}"),
            Self::Lpm(value, length) => write!(f, "{value}/{length}"),
            Self::Ternary { value, mask } => write!(f, "{value}&&&{mask}"),
            Self::Range { low, high } => write!(f, "{low}..{high}"),
        }
    }
}

/// What tells one table entry from another.
///
/// Fields go in the table's order, and one that matches anything is left out, as P4Runtime demands.
/// Keys so written are equal to those read back from a switch.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub table: Name,
    pub fields: Vec<(Name, Match)>,
    /// The highest wins. 0 in a table with no ternary or range field.
    pub priority: i32,
}

pub(crate) type Name = std::borrow::Cow<'static, str>;

impl Key {
    pub fn new(table: impl Into<Name>, fields: impl IntoIterator<Item = (&'static str, Match)>) -> Self {
        let fields = fields.into_iter().map(|(name, field)| (name.into(), field)).collect();
        Self { table: table.into(), fields, priority: 0 }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.table)?;
        self.fields.iter().try_for_each(|(name, field)| write!(f, " {name}={field}"))?;
        if self.priority == 0 { Ok(()) } else { write!(f, " priority={}", self.priority) }
    }
}

/// An action with its arguments, in the order of its parameters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ActionCall {
    pub name: Name,
    pub params: Vec<(Name, Value)>,
}

impl ActionCall {
    pub fn new(name: impl Into<Name>, params: impl IntoIterator<Item = (&'static str, Value)>) -> Self {
        Self { name: name.into(), params: params.into_iter().map(|(name, value)| (name.into(), value)).collect() }
    }
}

impl fmt::Display for ActionCall {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let params: Vec<_> = self.params.iter().map(|(name, value)| format!("{name}={value}")).collect();
        write!(f, "{}({})", self.name, params.join(", "))
    }
}
