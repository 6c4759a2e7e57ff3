//! HMAC-SHA-256, cut to 128 bits (RFC 8762 section 4.4).

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

pub(super) const HMAC_LENGTH: usize = 16;

/// It is not `Debug`, so that no log can hold it.
#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

impl Key {
    pub fn new(secret: &[u8]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }

    fn over(&self, parts: &[&[u8]]) -> Hmac<Sha256> {
        parts.iter().fold(self.0.clone(), Mac::chain_update)
    }

    pub(super) fn hmac(&self, parts: &[&[u8]]) -> [u8; HMAC_LENGTH] {
        let digest = self.over(parts).finalize().into_bytes();
        std::array::from_fn(|place| digest[place])
    }

    pub(super) fn verifies(&self, parts: &[&[u8]], hmac: &[u8; HMAC_LENGTH]) -> bool {
        self.over(parts).verify_truncated_left(hmac).is_ok()
    }
}

/// What an HMAC covers. Both ends must agree, since no packet says.
#[derive(Clone, Default)]
pub enum Protection {
    #[default]
    None,
    /// Unauthenticated mode, with an HMAC TLV (RFC 8972 section 4.8).
    Tlvs(Key),
    /// Authenticated mode.
    All(Key),
}

impl Protection {
    pub(super) fn base_key(&self) -> Option<&Key> {
        if let Self::All(key) = self { Some(key) } else { None }
    }

    pub(super) fn tlv_key(&self) -> Option<&Key> {
        if let Self::All(key) | Self::Tlvs(key) = self { Some(key) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hmac_is_that_of_rfc_4231_test_case_5() {
        let hmac = Key::new(&[0x0c; 20]).hmac(&[b"Test With ", b"Truncation"]);
        assert_eq!(u128::from_be_bytes(hmac), 0xa3b6167473100ee06e0c796c2955552b);
    }
}
