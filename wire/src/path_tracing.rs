//! Path Tracing's Hop-by-Hop option and SRH TLV.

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
    let stack = options.strip_prefix(&[option_type, OPTION_LENGTH])?.get(..OPTION_LENGTH.into())?;
    let slots = stack.as_chunks().0.iter().rev().map(|&[high, low, tts]| {
        let word = u16::from_be_bytes([high, low]);
        Mcd { interface_id: word >> 4, load: low & 0xf, tts }
    });
    Some(slots.filter(|mcd| mcd.interface_id != 0).collect())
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
        let mut r = loop {
            let kind = r.u8().ok()?;
            let value = if kind == PAD1 { &[] } else { r.take_counted().ok()? };
            if kind == tlv_type {
                break Reader::new(value, "the Path Tracing TLV");
            }
        };
        let (interface, time) = (r.u16().ok()?, Timestamp::read(&mut r).ok()?);
        let (session, sequence) = (r.u16().ok()?, r.u16().ok()?);
        Some(Self { interface_id: interface >> 4, load: (interface & 0xf) as u8, time, session, sequence })
    }
}
