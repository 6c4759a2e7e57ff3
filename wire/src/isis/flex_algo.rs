//! The sub-TLVs of flexible algorithms (RFC 9350), and the link attributes that those use (RFC 9479).

use super::SubTlv;
use crate::reader::{Reader, Result};
use crate::sr::{Affinities, Algorithm, Definition, DefinitionTypes, FLEX_ALGO_APPLICATION, LinkAttributes, LinkDelay};

const ALGORITHMS: u8 = 19;
const DEFINITION: u8 = 26;
const DEFINITION_TYPES: DefinitionTypes = [1, 2, 3, 4];

const ADMINISTRATIVE_GROUP: u8 = 3;
const EXTENDED_GROUP: u8 = 14;
const APPLICATION_SPECIFIC: u8 = 16;
const TE_METRIC: u8 = 18;
const MIN_MAX_DELAY: u8 = 34;
/// The L flag: the values are those outside the sub-TLV.
const LEGACY: u8 = 0x80;

fn split(bytes: &[u8]) -> Result<Vec<(u8, &[u8])>> {
    Reader::new(bytes, "a sub-TLV").all(|r| Ok((r.u8()?, r.take_counted()?)))
}

fn joined(head: &[u8], parts: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let parts = parts.iter().flat_map(|(kind, value)| [&[*kind, value.len() as u8][..], value].concat());
    head.iter().copied().chain(parts).collect()
}

impl SubTlv {
    fn unparsed(&self) -> Option<(u8, &[u8])> {
        if let Self::Other { kind, value } = self { Some((*kind, value)) } else { None }
    }

    /// For one of a Router Capability TLV: the algorithms that it says the router takes part in.
    pub fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        let listed = self.unparsed().filter(|(kind, _)| *kind == ALGORITHMS);
        listed.into_iter().flat_map(|(_, value)| value.iter().copied().map(Algorithm))
    }

    pub fn of_algorithms(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        Self::Other { kind: ALGORITHMS, value: algorithms.into_iter().map(|algorithm| algorithm.0).collect() }
    }

    /// For one of a Router Capability TLV. `None` if it is no definition.
    pub fn definition(&self) -> Option<Result<Definition>> {
        let mut r = Reader::new(self.unparsed().filter(|(kind, _)| *kind == DEFINITION)?.1, "a definition");
        Some(r.array().and_then(|head| {
            let parts = split(r.rest())?.into_iter().map(|(kind, value)| (kind.into(), value));
            Definition::decode(head, parts, DEFINITION_TYPES)
        }))
    }

    pub fn of_definition(definition: &Definition) -> Self {
        let (head, parts) = definition.encode(DEFINITION_TYPES);
        let parts: Vec<_> = parts.into_iter().map(|(kind, value)| (kind as u8, value)).collect();
        Self::Other { kind: DEFINITION, value: joined(&head, &parts) }
    }

    /// What a neighbour's sub-TLVs tell flexible algorithms. What is malformed goes into `problems`.
    pub fn link_attributes(sub_tlvs: &[Self], problems: &mut Vec<String>) -> LinkAttributes {
        let outside: Vec<_> = sub_tlvs.iter().filter_map(Self::unparsed).collect();
        let (mut specific, mut for_any) = (None, None);
        for (_, value) in outside.iter().filter(|(kind, _)| *kind == APPLICATION_SPECIFIC) {
            let mut r = Reader::new(value, "its value");
            let read = r.array().and_then(|[standard, user]: [u8; 2]| {
                let (mask, user_mask) = (r.take((standard & !LEGACY).into())?, r.take((user & 0x7f).into())?);
                let inside = if standard & LEGACY == 0 { split(r.rest())? } else { outside.clone() };
                Ok((mask, user_mask, inside))
            });
            match read {
                Ok(([], [], inside)) => for_any.get_or_insert_with(Vec::new).extend(inside),
                Ok(([first, ..], _, inside)) if first & FLEX_ALGO_APPLICATION != 0 => {
                    specific.get_or_insert_with(Vec::new).extend(inside);
                }
                Ok(_) => {}
                Err(error) => problems.push(format!("sub-TLV {APPLICATION_SPECIFIC} is skipped: {error}")),
            }
        }
        let parts = specific.or(for_any).unwrap_or_default();
        let (mut attributes, mut group) = (LinkAttributes::default(), None);
        // Of two, the first counts.
        for (kind, value) in parts.into_iter().rev() {
            let r = &mut Reader::new(value, "its value");
            let read = match kind {
                ADMINISTRATIVE_GROUP => r.u32().map(|word| group = Some(word)),
                EXTENDED_GROUP => Affinities::decode(value).map(|all| attributes.affinities = all),
                TE_METRIC => r.u24().map(|metric| attributes.te_metric = Some(metric)),
                MIN_MAX_DELAY => LinkDelay::read(r).map(|delay| attributes.delay = Some(delay)),
                _ => Ok(()),
            };
            problems.extend(read.err().map(|error| format!("link attribute {kind} is skipped: {error}")));
        }
        attributes.affinities = group.into_iter().fold(attributes.affinities, Affinities::with_first);
        attributes
    }

    /// For flexible algorithms, and the delay once more for any other reader of RFC 8570.
    pub fn of_link_attributes(attributes: &LinkAttributes) -> Vec<Self> {
        let delay = attributes.delay.map(|delay| (MIN_MAX_DELAY, delay.encode()));
        let parts = [
            Some((EXTENDED_GROUP, attributes.affinities.encode())).filter(|(_, words)| !words.is_empty()),
            attributes.te_metric.map(|metric| (TE_METRIC, metric.to_be_bytes()[1..].to_vec())),
            delay.clone(),
        ];
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        let specific = (APPLICATION_SPECIFIC, joined(&[1, 0, FLEX_ALGO_APPLICATION], &parts));
        let all = Some(specific).filter(|_| !parts.is_empty()).into_iter().chain(delay);
        all.map(|(kind, value)| Self::Other { kind, value }).collect()
    }
}
