use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::reader::{Reader, Result, invalid};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    L1,
    L2,
}

/// One level or both, with the numbers that a hello gives them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Levels {
    L1 = 1,
    L2 = 2,
    Both = 3,
}

impl Levels {
    pub fn has(self, level: Level) -> bool {
        self == Self::Both || (self == Self::L1) == (level == Level::L1)
    }

    pub fn iter(self) -> impl Iterator<Item = Level> {
        [Level::L1, Level::L2].into_iter().filter(move |level| self.has(*level))
    }
}

/// An area address, of 1 to 13 bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Area(Vec<u8>);

impl Area {
    const LENGTHS: std::ops::RangeInclusive<usize> = 1..=13;

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let bytes = r.take_counted()?;
        if Self::LENGTHS.contains(&bytes.len()) {
            Ok(Self(bytes.to_vec()))
        } else {
            invalid("an area's length", bytes.len())
        }
    }

    /// Behind its length, as a TLV holds it.
    pub fn counted(&self) -> Vec<u8> {
        [&[self.0.len() as u8][..], &self.0].concat()
    }

    /// From the value of an Area Addresses TLV.
    pub fn list(value: &[u8]) -> Result<Vec<Self>> {
        Reader::new(value, "an area address").all(Self::read)
    }
}

/// 49.0001, which is for private use.
impl Default for Area {
    fn default() -> Self {
        Self(vec![0x49, 0x00, 0x01])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SystemId(pub [u8; 6]);

/// As a number. Comparing the bytes gives the same order, but takes a call each time.
impl Ord for SystemId {
    fn cmp(&self, other: &Self) -> Ordering {
        let number = |[a, b, c, d, e, f]: [u8; 6]| u64::from_be_bytes([0, 0, a, b, c, d, e, f]);
        number(self.0).cmp(&number(other.0))
    }
}

impl PartialOrd for SystemId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A router, or one of the LANs for which it is the designated router.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    pub system: SystemId,
    /// 0 for the router itself.
    pub pseudonode: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LspId {
    pub node: NodeId,
    pub fragment: u8,
}

impl From<SystemId> for NodeId {
    fn from(system: SystemId) -> Self {
        Self { system, pseudonode: 0 }
    }
}

impl NodeId {
    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { system: SystemId(r.array()?), pseudonode: r.u8()? })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        out.extend(self.system.0);
        out.push(self.pseudonode);
    }
}

impl LspId {
    pub const MIN: Self = Self::from_bits(0);
    pub const MAX: Self = Self::from_bits(u64::MAX);

    const fn from_bits(bits: u64) -> Self {
        let [system @ .., pseudonode, fragment] = bits.to_be_bytes();
        Self { node: NodeId { system: SystemId(system), pseudonode }, fragment }
    }

    /// The one that follows it, or itself if it is the last.
    pub fn next(self) -> Self {
        let [a, b, c, d, e, f] = self.node.system.0;
        Self::from_bits(u64::from_be_bytes([a, b, c, d, e, f, self.node.pseudonode, self.fragment]).saturating_add(1))
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { node: NodeId::read(r)?, fragment: r.u8()? })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        self.node.write(out);
        out.push(self.fragment);
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("it is {0}")]
pub struct ParseIdError(&'static str);

/// Hexadecimal bytes, with dots between any of them.
fn dotted(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair.first()?)? << 4 | digit(pair.get(1)?)?) as u8);
    text.split('.').flat_map(|group| group.as_bytes().chunks(2)).map(byte).collect()
}

impl FromStr for SystemId {
    type Err = ParseIdError;

    fn from_str(text: &str) -> std::result::Result<Self, ParseIdError> {
        let id = dotted(text).and_then(|bytes| bytes.try_into().ok()).map(Self);
        id.ok_or(ParseIdError("six hexadecimal bytes, such as 0000.0000.0001"))
    }
}

impl FromStr for Area {
    type Err = ParseIdError;

    fn from_str(text: &str) -> std::result::Result<Self, ParseIdError> {
        let area = dotted(text).filter(|bytes| Self::LENGTHS.contains(&bytes.len())).map(Self);
        area.ok_or(ParseIdError("1 to 13 hexadecimal bytes, such as 49.0001"))
    }
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let dot = |index: usize| if index % 2 == 1 { "." } else { "" };
        self.0.iter().enumerate().try_for_each(|(index, byte)| write!(f, "{}{byte:02x}", dot(index)))
    }
}

impl fmt::Display for SystemId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{g:02x}")
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{:02x}-{:02x}", self.node.system, self.node.pseudonode, self.fragment)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{:02x}", self.system, self.pseudonode)
    }
}
