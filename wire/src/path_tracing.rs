//! Path Tracing's Hop-by-Hop option and SRH TLV, and the packets that carry them.

mod export;
mod request;

pub use export::Export;
pub use request::Request;

use crate::Timestamp;
use crate::reader::Reader;

/// MCDs in the option.
pub const SLOTS: usize = 12;

const OPTION_LENGTH: u8 = 3 * SLOTS as u8;
const TLV_LENGTH: u8 = 14;

/// Midpoint Compressed Data: what one node recorded as the probe left it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mcd {
    pub interface_id: u16,
    pub load: u8,
    /// Eight bits of the nanoseconds, chosen by the interface's template.
    pub tts: u8,
}

/// The option as a source sends it. It fills a Hop-by-Hop header without padding.
pub fn empty_option(option_type: u8) -> Vec<u8> {
    [&[option_type, OPTION_LENGTH][..], &[0; OPTION_LENGTH as usize]].concat()
}

/// The MCDs in the order in which they were pushed, if the first option is Path Tracing's.
pub fn mcds(options: &[u8], option_type: u8) -> Option<Vec<Mcd>> {
    stack(options, option_type).map(|stack| used_slots(stack).collect())
}

fn stack(options: &[u8], option_type: u8) -> Option<&[u8]> {
    options.strip_prefix(&[option_type, OPTION_LENGTH])?.get(..OPTION_LENGTH.into())
}

fn used_slots(stack: &[u8]) -> impl Iterator<Item = Mcd> {
    let slots = stack.as_chunks().0.iter().rev().map(|&[high, low, tts]| {
        let word = u16::from_be_bytes([high, low]);
        Mcd { interface_id: word >> 4, load: low & 0xf, tts }
    });
    slots.filter(|mcd| mcd.interface_id != 0)
}

/// The four bits for a utilisation from 0 to 1. The draft asks only for a logarithmic scale: on ours, every two steps
/// halve the room that is left.
pub fn load_of(utilisation: f64) -> u8 {
    (-2.0 * (1.0 - utilisation.min(1.0)).log2()).min(15.0) as u8
}

/// The least utilisation that has this load.
pub fn utilisation_of(load: u8) -> f64 {
    1.0 - (-f64::from(load) / 2.0).exp2()
}

/// What the source or the sink writes into the SRH.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tlv {
    pub interface_id: u16,
    pub load: u8,
    pub time: Timestamp,
    pub session: u16,
    pub sequence: u16,
}

impl Tlv {
    pub fn encode(&self, tlv_type: u8) -> Vec<u8> {
        let interface = (self.interface_id << 4 | u16::from(self.load & 0xf)).to_be_bytes();
        let (session, sequence) = (self.session.to_be_bytes(), self.sequence.to_be_bytes());
        [&[tlv_type, TLV_LENGTH][..], &interface, &self.time.to_bytes(), &session, &sequence].concat()
    }

    /// Looks for it among an SRH's TLVs.
    pub fn find(tlvs: &[u8], tlv_type: u8) -> Option<Self> {
        const PAD1: u8 = 0;
        let mut r = Reader::new(tlvs, "an SRH TLV");
        loop {
            let kind = r.u8().ok()?;
            let value = if kind == PAD1 { &[] } else { r.take_counted().ok()? };
            if kind == tlv_type {
                return Self::read(value);
            }
        }
    }

    fn read(value: &[u8]) -> Option<Self> {
        let mut r = Reader::new(value, "the Path Tracing TLV");
        let (interface, time) = (r.u16().ok()?, Timestamp::read(&mut r).ok()?);
        let (session, sequence) = (r.u16().ok()?, r.u16().ok()?);
        Some(Self { interface_id: interface >> 4, load: (interface & 0xf) as u8, time, session, sequence })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_load_scale_halves_the_room_every_two_steps() {
        let loads = [0.0, 0.29, 0.3, 0.5, 0.75, 0.9, 0.99, 0.995, 1.0, 7.0].map(load_of);
        assert_eq!(loads, [0, 0, 1, 2, 4, 6, 13, 15, 15, 15]);
        assert_eq!([0, 2, 4].map(utilisation_of), [0.0, 0.5, 0.75]);
    }
}
