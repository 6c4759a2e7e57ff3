//! What Segment Routing says in the same words in every protocol.

use std::fmt;
use std::net::Ipv6Addr;

pub use crate::isis::{LabelRange, Sid, Structure};
use crate::reader::{Reader, Result, invalid};
use crate::tlv::Layout;

/// How the paths to a SID are computed (RFC 8402 section 3.1.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Algorithm(pub u8);

impl Algorithm {
    pub const SPF: Self = Self(0);

    /// The operator defines these (RFC 9350).
    pub fn is_flexible(self) -> bool {
        self.0 >= 128
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The colours of a link: an extended administrative group (RFC 7308), with no word of zeros at its end.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Affinities(Vec<u32>);

impl Affinities {
    pub fn of_bits(bits: impl IntoIterator<Item = u8>) -> Self {
        let mut words = vec![0; 8];
        bits.into_iter().for_each(|bit| words[usize::from(bit / 32)] |= 1 << (bit % 32));
        Self::of_words(words)
    }

    fn of_words(mut words: Vec<u32>) -> Self {
        while words.pop_if(|word| *word == 0).is_some() {}
        Self(words)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        Reader::new(bytes, "an administrative group").all(Reader::u32).map(Self::of_words)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        self.0.iter().flat_map(|word| word.to_be_bytes()).collect()
    }

    /// A plain administrative group has the first 32 bits, and wins over an extended one.
    pub(crate) fn with_first(mut self, word: u32) -> Self {
        self.0.splice(..self.0.len().min(1), [word]);
        Self::of_words(self.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    pub fn contains(&self, other: &Self) -> bool {
        self.0.len() >= other.0.len() && self.0.iter().zip(&other.0).all(|(ours, theirs)| ours & theirs == *theirs)
    }

    pub fn bits(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 32).filter(|bit| self.0[bit / 32] >> (bit % 32) & 1 != 0)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MetricType {
    #[default]
    Igp,
    /// The least delay of a link, in microseconds.
    Delay,
    Te,
    Other(u8),
}

impl MetricType {
    const KNOWN: [Self; 3] = [Self::Igp, Self::Delay, Self::Te];

    fn code(self) -> u8 {
        match self {
            Self::Igp => 0,
            Self::Delay => 1,
            Self::Te => 2,
            Self::Other(code) => code,
        }
    }
}

/// A Flexible Algorithm Definition (RFC 9350 section 5).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Definition {
    pub algorithm: Algorithm,
    pub metric_type: MetricType,
    pub calculation_type: u8,
    pub priority: u8,
    pub exclude_any: Affinities,
    pub include_any: Affinities,
    pub include_all: Affinities,
    /// The M flag: a prefix from outside the area needs a metric of the algorithm's own.
    pub has_prefix_metric: bool,
    /// It has a constraint or a flag besides these.
    pub has_more: bool,
}

/// The types that one protocol gives to a definition's sub-TLVs: the three affinity rules, then the flags.
pub(crate) type DefinitionTypes = [u16; 4];

impl Definition {
    const PREFIX_METRIC: u8 = 0x80;

    pub(crate) fn decode<'a>(
        [algorithm, metric, calculation_type, priority]: [u8; 4],
        sub_tlvs: impl IntoIterator<Item = (u16, &'a [u8])>,
        types: DefinitionTypes,
    ) -> Result<Self> {
        let metric_type = MetricType::KNOWN.get(usize::from(metric)).copied().unwrap_or(MetricType::Other(metric));
        let algorithm = Algorithm(algorithm);
        if !algorithm.is_flexible() {
            return invalid("a flexible algorithm", algorithm.0);
        }
        let mut definition = Self { algorithm, metric_type, calculation_type, priority, ..Self::default() };
        let mut seen = [false; 4];
        for (kind, value) in sub_tlvs {
            match types.iter().position(|known| *known == kind) {
                // RFC 9350 section 6: a definition that has one twice is ignored.
                Some(place) if std::mem::replace(&mut seen[place], true) => return invalid("a second sub-TLV", kind),
                Some(0) => definition.exclude_any = Affinities::decode(value)?,
                Some(1) => definition.include_any = Affinities::decode(value)?,
                Some(2) => definition.include_all = Affinities::decode(value)?,
                Some(_) => {
                    let (first, rest) = value.split_first().unwrap_or((&0, &[]));
                    definition.has_prefix_metric = first & Self::PREFIX_METRIC != 0;
                    definition.has_more |= first & !Self::PREFIX_METRIC != 0 || rest.iter().any(|flags| *flags != 0);
                }
                None => definition.has_more = true,
            }
        }
        Ok(definition)
    }

    /// Adds a further part that the same router has sent. Of two for one rule, the first counts (RFC 9350 section 6).
    pub fn absorb(&mut self, part: Self) {
        let rules = [
            (&mut self.exclude_any, part.exclude_any),
            (&mut self.include_any, part.include_any),
            (&mut self.include_all, part.include_all),
        ];
        rules.into_iter().filter(|(known, _)| known.is_empty()).for_each(|(known, rule)| *known = rule);
        self.has_prefix_metric |= part.has_prefix_metric;
        self.has_more |= part.has_more;
    }

    pub(crate) fn encode(&self, types: DefinitionTypes) -> ([u8; 4], Vec<(u16, Vec<u8>)>) {
        let rules = [&self.exclude_any, &self.include_any, &self.include_all].map(Affinities::encode);
        let flags = if self.has_prefix_metric { vec![Self::PREFIX_METRIC, 0, 0, 0] } else { Vec::new() };
        let sub_tlvs = types.into_iter().zip(rules.into_iter().chain([flags])).filter(|(_, value)| !value.is_empty());
        ([self.algorithm.0, self.metric_type.code(), self.calculation_type, self.priority], sub_tlvs.collect())
    }
}

/// The least and the most of a link's delay one way (RFC 8570 section 4.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LinkDelay {
    pub min_us: u32,
    pub max_us: u32,
}

impl LinkDelay {
    pub const MOST_US: u32 = 0xff_ffff;

    pub(crate) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { min_us: r.u32()? & Self::MOST_US, max_us: r.u32()? & Self::MOST_US })
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        [self.min_us, self.max_us].into_iter().flat_map(|us| us.min(Self::MOST_US).to_be_bytes()).collect()
    }
}

/// What flexible algorithms know of a link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkAttributes {
    pub te_metric: Option<u32>,
    pub delay: Option<LinkDelay>,
    pub affinities: Affinities,
}

/// Flex-Algo's bit in the first byte of a mask of standard applications (RFC 9350 section 12).
pub(crate) const FLEX_ALGO_APPLICATION: u8 = 0x10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PrefixSid {
    /// As its IGP lays them out.
    pub flags: u8,
    pub algorithm: Algorithm,
    pub sid: Sid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Srv6Sid {
    pub address: Ipv6Addr,
    pub behavior: u16,
    pub structure: Option<Structure>,
}

impl Srv6Sid {
    /// Its address, and then sub-TLVs, of which that of type `structure` is read.
    pub(crate) fn read(r: &mut Reader, behavior: u16, layout: Layout, structure: u16) -> Result<Self> {
        let (address, parts) = (r.ipv6()?, layout.split(r.take(r.rest().len())?)?);
        let structure = parts.into_iter().find(|(kind, _)| *kind == structure);
        let structure = structure.map(|(_, value)| Structure::read(&mut Reader::new(value, "a SID's structure")));
        Ok(Self { address, behavior, structure: structure.transpose()? })
    }
}

impl Structure {
    pub(crate) fn read(r: &mut Reader) -> Result<Self> {
        let [block, node, function, argument] = r.array()?;
        Self { block, node, function, argument }.checked()
    }

    pub(crate) fn checked(self) -> Result<Self> {
        let bits: usize = self.encode().map(usize::from).iter().sum();
        if bits > 128 { invalid("the bits of a SID", bits) } else { Ok(self) }
    }

    pub(crate) fn encode(self) -> [u8; 4] {
        [self.block, self.node, self.function, self.argument]
    }
}

impl Sid {
    /// The rest of a value: three bytes are a label, and four an index.
    pub(crate) fn read(r: &mut Reader) -> Result<Self> {
        match r.rest().len() {
            3 => r.u24().map(|label| Self::Label(label & 0xf_ffff)),
            4 => r.u32().map(Self::Index),
            length => invalid("the length of a SID", length),
        }
    }

    /// A label has both the V and the L flag, and an index neither (RFC 8667 section 2.1.1.1, RFC 8665 section 5).
    /// They are the low two bits of `flags`.
    pub(crate) fn agreeing_with(self, flags: u8) -> Result<Self> {
        match (flags & 3, self) {
            (0, Self::Index(_)) | (3, Self::Label(_)) => Ok(self),
            (value_and_local, _) => invalid("the value of its V and L flags", value_and_local),
        }
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        match self {
            Self::Label(label) => label.to_be_bytes()[1..].to_vec(),
            Self::Index(index) => index.to_be_bytes().to_vec(),
        }
    }
}
