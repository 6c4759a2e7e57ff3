//! SRv6 SIDs and their behaviours.

use std::fmt;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use segscope_p4src::CodePoints;
use segscope_wire::isis::Structure;

/// Sixteen bits of a SID: a node's C-SID, a function, or a TID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Csid(pub u16);

impl fmt::Display for Csid {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// The length of a locator that is a 32-bit block and one C-SID, the only form that is compressed.
pub(crate) const CSID_LOCATOR: u8 = 48;

/// C-SIDs in one container.
pub(crate) const CONTAINER: usize = 6;

impl Csid {
    pub(crate) fn of_locator(locator: Ipv6Net) -> Option<Self> {
        (locator.prefix_len() == CSID_LOCATOR).then(|| Self(locator.addr().segments()[2]))
    }

    /// The SID that has this function under a locator of at most 112 bits.
    pub(crate) fn under(self, locator: Ipv6Net) -> Ipv6Net {
        let length = locator.prefix_len().min(112);
        Ipv6Net::new_assert((locator.network().to_bits() | u128::from(self.0) << (112 - length)).into(), length + 16)
    }
}

/// The 32 bits in front of every container of this address.
pub(crate) fn block_of(address: Ipv6Addr) -> Ipv6Net {
    Ipv6Net::new_assert(address, 32).trunc()
}

/// RFC 8986 section 4.16.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flavors {
    pub psp: bool,
    pub usp: bool,
    pub usd: bool,
}

impl Flavors {
    /// The registry lists the eight mixes in the order of these bits.
    fn from_bits(bits: u16) -> Self {
        Self { psp: bits & 1 != 0, usp: bits & 2 != 0, usd: bits & 4 != 0 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Behavior {
    End(Flavors),
    EndX(Flavors),
    Dt4,
    Dt6,
    Dt46,
    /// Its function is a monitor's global TID.
    Tap,
    /// Its function is a monitor's local TID.
    TapX,
    Tsf,
    /// End.B6.TEF, the Path Tracing sink.
    Tef,
    Other(u16),
}

impl Behavior {
    /// Each node has a SID for these, with this function if that is free.
    pub(crate) const OF_EVERY_NODE: &[(Self, u16)] = &[(Self::Dt4, 0xef04), (Self::Dt6, 0xef06), (Self::Dt46, 0xef46)];

    /// The behaviour that a code point names, and whether it has the NEXT-CSID flavour.
    pub fn from_code(code: u16, ours: &CodePoints) -> (Self, bool) {
        let flavors = |plain: u16| Flavors::from_bits(code - plain);
        match code {
            1..=4 => (Self::End(flavors(1)), false),
            5..=8 => (Self::EndX(flavors(5)), false),
            28..=31 => (Self::End(flavors(28 - 4)), false),
            32..=35 => (Self::EndX(flavors(32 - 4)), false),
            43..=50 => (Self::End(flavors(43)), true),
            52..=59 => (Self::EndX(flavors(52)), true),
            18 | 62 => (Self::Dt6, code == 62),
            19 | 63 => (Self::Dt4, code == 63),
            20 | 64 => (Self::Dt46, code == 64),
            _ if code == ours.end_tap || code == ours.end_tap_csid => (Self::Tap, code == ours.end_tap_csid),
            _ if code == ours.end_tap_x || code == ours.end_tap_x_csid => (Self::TapX, code == ours.end_tap_x_csid),
            _ if code == ours.end_tsf => (Self::Tsf, false),
            _ if code == ours.end_b6_tef => (Self::Tef, false),
            _ => (Self::Other(code), false),
        }
    }

    pub fn code(self, next_csid: bool, ours: &CodePoints) -> u16 {
        let picked = [ours.end_tap, ours.end_tap_csid, ours.end_tap_x, ours.end_tap_x_csid];
        match self {
            Self::Other(code) => code,
            Self::Tsf => ours.end_tsf,
            Self::Tef => ours.end_b6_tef,
            _ => (1..=64)
                .chain(picked)
                .find(|code| Self::from_code(*code, ours) == (self, next_csid))
                .unwrap_or(u16::MAX),
        }
    }
}

impl fmt::Display for Behavior {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, flavors) = match *self {
            Self::End(flavors) => ("End", flavors),
            Self::EndX(flavors) => ("End.X", flavors),
            Self::Dt4 => ("End.DT4", Flavors::default()),
            Self::Dt6 => ("End.DT6", Flavors::default()),
            Self::Dt46 => ("End.DT46", Flavors::default()),
            Self::Tap => ("End.TAP", Flavors::default()),
            Self::TapX => ("End.TAP.X", Flavors::default()),
            Self::Tsf => ("End.TSF", Flavors::default()),
            Self::Tef => ("End.B6.TEF", Flavors::default()),
            Self::Other(code) => return write!(f, "behavior {code}"),
        };
        f.write_str(name)?;
        let all = [(flavors.psp, "PSP"), (flavors.usp, "USP"), (flavors.usd, "USD")];
        all.iter().filter(|(on, _)| *on).try_for_each(|(_, flavor)| write!(f, " {flavor}"))
    }
}

/// A SID as it is advertised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sid {
    pub address: Ipv6Addr,
    pub behavior: Behavior,
    pub next_csid: bool,
    pub structure: Option<Structure>,
}

impl Sid {
    /// Its C-SIDs, if it is laid out as a 32-bit block, a 16-bit node and at most a 16-bit function.
    /// The argument's length is not held against it, since FRR advertises 0.
    pub(crate) fn csids(&self) -> Option<Vec<Csid>> {
        let [_, _, node, function, ..] = self.address.segments();
        let fits = matches!(self.structure?, Structure { block: 32, node: 16, function: 0 | 16, .. });
        (fits && node != 0 && self.address.to_bits() as u64 == 0)
            .then(|| [node, function].into_iter().filter(|csid| *csid != 0).map(Csid).collect())
    }

    /// The addresses that invoke it.
    pub(crate) fn prefix(&self) -> Ipv6Net {
        let length = match (self.csids(), self.structure) {
            (Some(csids), _) if self.next_csid => 32 + 16 * csids.len() as u32,
            // The argument of any other compressed form holds C-SIDs that we could not shift.
            (_, Some(parts)) if !self.next_csid => {
                u32::from(parts.block) + u32::from(parts.node) + u32::from(parts.function)
            }
            _ => 128,
        };
        let length = length.max(128 - self.address.to_bits().trailing_zeros()).min(128);
        Ipv6Net::new_assert(self.address, length as u8)
    }

    /// Its like with another function. `None` unless that has 16 bits.
    pub fn with_function(self, function: Csid) -> Option<Self> {
        let parts = self.structure.filter(|_| self.function().is_some())?;
        let locator = Ipv6Net::new_assert(self.address, parts.block + parts.node);
        Some(Self { address: function.under(locator).addr(), ..self })
    }

    /// Its function, if that has 16 bits.
    pub fn function(&self) -> Option<Csid> {
        let parts = self.structure.filter(|parts| parts.function == 16)?;
        let below = 112u32.checked_sub(u32::from(parts.block) + u32::from(parts.node))?;
        Some(Csid((self.address.to_bits() >> below) as u16))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_points_are_those_of_the_iana_registry() {
        let flavors = |psp, usp, usd| Flavors { psp, usp, usd };
        let ours = CodePoints::default();
        for (code, behavior, next_csid) in [
            (1, Behavior::End(flavors(false, false, false)), false),
            (3, Behavior::End(flavors(false, true, false)), false),
            (29, Behavior::End(flavors(true, false, true)), false),
            (34, Behavior::EndX(flavors(false, true, true)), false),
            (44, Behavior::End(flavors(true, false, false)), true),
            (47, Behavior::End(flavors(false, false, true)), true),
            (59, Behavior::EndX(flavors(true, true, true)), true),
            (18, Behavior::Dt6, false),
            (63, Behavior::Dt4, true),
            (0x8003, Behavior::TapX, true),
        ] {
            assert_eq!(Behavior::from_code(code, &ours), (behavior, next_csid));
            assert_eq!(behavior.code(next_csid, &ours), code);
        }
    }
}
