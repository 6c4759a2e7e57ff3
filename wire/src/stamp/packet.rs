//! A whole test packet, and the HMAC TLV that covers the others (RFC 8972 section 4.8).

use super::protection::HMAC_LENGTH;
use super::{Base, Protection, Tlv, TlvFlags, TlvType};
use crate::Timestamp;
use crate::reader::{Reader, Result};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    pub base: Base,
    pub tlvs: Vec<Tlv>,
    /// A last TLV that the packet is too short for.
    remainder: Vec<u8>,
    are_tlvs_intact: bool,
}

fn is_padding(tlv: &Tlv) -> bool {
    tlv.kind == TlvType::EXTRA_PADDING
}

fn needs_hmac(tlvs: &[Tlv]) -> bool {
    tlvs.len() > 1 || !tlvs.iter().all(is_padding)
}

impl Packet {
    /// Adds the HMAC TLV where the protection calls for one. Where that is all the protection, it always does, so that a
    /// wrong key shows.
    pub fn new(base: Base, mut tlvs: Vec<Tlv>, protection: &Protection) -> Self {
        if matches!(protection, Protection::Tlvs(_)) || protection.tlv_key().is_some() && needs_hmac(&tlvs) {
            tlvs.push(Tlv::new(TlvType::HMAC, vec![0; HMAC_LENGTH]));
        }
        Self { base, tlvs, remainder: Vec::new(), are_tlvs_intact: true }
    }

    /// If not, nothing in them may be used. An HMAC TLV without a key to check it counts as a failure.
    pub fn are_tlvs_intact(&self) -> bool {
        self.are_tlvs_intact
    }

    /// Sets the flags that follow from the packet alone: I on all, or M on the first TLV that is malformed, and U on
    /// each before it that is not known. Gives those before it, which a reflector is to act on.
    pub fn flag_tlvs(&mut self) -> &mut [Tlv] {
        if !self.are_tlvs_intact {
            self.tlvs.iter_mut().for_each(|tlv| tlv.flags.failed_integrity = true);
            self.remainder.iter_mut().take(1).for_each(|flags| *flags |= TlvFlags::I);
            return &mut [];
        }
        let malformed = self.tlvs.iter_mut().position(|tlv| {
            let shape = tlv.is_well_formed();
            let (is_unrecognized, is_malformed) = (shape.is_none(), shape == Some(false));
            tlv.flags = TlvFlags { is_unrecognized, is_malformed, failed_integrity: false };
            is_malformed
        });
        if let (None, [flags, rest @ ..]) = (malformed, &mut self.remainder[..]) {
            let is_known =
                rest.first().is_some_and(|&kind| Tlv::new(TlvType(kind), Vec::new()).is_well_formed().is_some());
            *flags = TlvFlags { is_unrecognized: !is_known, is_malformed: true, failed_integrity: false }.to_byte();
        }
        let usable = malformed.unwrap_or(self.tlvs.len());
        &mut self.tlvs[..usable]
    }

    pub fn encode(&self, protection: &Protection) -> Vec<u8> {
        let mut bytes = self.base.encode(protection.base_key());
        let (start, sequence) = (bytes.len(), self.base.own.sequence.to_be_bytes());
        // Signing TLVs that failed their check would vouch for them.
        let mut key = protection.tlv_key().filter(|_| self.are_tlvs_intact);
        for tlv in &self.tlvs {
            match key.take_if(|_| tlv.kind == TlvType::HMAC) {
                Some(key) => Tlv { value: key.hmac(&[&sequence, &bytes[start..]]).into(), ..*tlv }.write(&mut bytes),
                None => tlv.write(&mut bytes),
            }
        }
        bytes.extend(&self.remainder);
        bytes
    }

    /// For a packet of this node's own that a far node has written T2 into, after the HMAC was made.
    pub fn decode_looped(bytes: &[u8], protection: &Protection) -> Result<Self> {
        let (place, mut as_sent) = (Base::place_of_t2(protection.base_key()), bytes.to_vec());
        let t2 = Timestamp::read(&mut Reader::new(bytes.get(place..).unwrap_or_default(), "T2"))?;
        as_sent[place..][..8].fill(0);
        let mut packet = Self::decode(&as_sent, protection)?;
        packet.base.received = t2;
        Ok(packet)
    }

    pub fn decode(bytes: &[u8], protection: &Protection) -> Result<Self> {
        let (base, extensions) = Base::decode(bytes, protection.base_key())?;
        let (mut tlvs, mut r, mut remainder) = (Vec::new(), Reader::new(extensions, "a TLV"), extensions);
        while let Ok(tlv) = Tlv::read(&mut r) {
            tlvs.push(tlv);
            remainder = r.rest();
        }
        let are_tlvs_intact = match (tlvs.iter().position(|tlv| tlv.kind == TlvType::HMAC), protection.tlv_key()) {
            (None, None) => true,
            (None, Some(_)) => !needs_hmac(&tlvs) && remainder.is_empty(),
            (Some(_), None) => false,
            (Some(place), Some(key)) => {
                let covered = tlvs[..place].iter().map(|tlv| Tlv::HEADER_LENGTH + tlv.value.len()).sum();
                let text = [&base.own.sequence.to_be_bytes(), &extensions[..covered]];
                let is_last = tlvs[place + 1..].iter().all(is_padding) && remainder.is_empty();
                is_last && tlvs[place].value.as_array().is_some_and(|hmac| key.verifies(&text, hmac))
            }
        };
        Ok(Self { base, tlvs, remainder: remainder.into(), are_tlvs_intact })
    }
}
