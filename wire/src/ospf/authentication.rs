//! Passwords and keyed MD5 (RFC 2328 appendix D), and HMAC-SHA-256 (RFC 5709).

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha2::{Digest, Sha256};

use super::packet::{AUTHENTICATION, AUTHENTICATION_TYPE_AT, CHECKSUM_AT, CRYPTOGRAPHIC, sum_of};
use crate::isis::APAD;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    Password,
    Md5 { key_id: u8 },
    HmacSha256 { key_id: u8 },
}

impl Scheme {
    /// The bytes of the longest secret that it has room for.
    pub fn longest_secret(self) -> usize {
        match self {
            Self::Password => AUTHENTICATION.len(),
            Self::Md5 { .. } => 16,
            Self::HmacSha256 { .. } => usize::MAX,
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    scheme: Scheme,
    secret: Vec<u8>,
}

/// It leaves the secret out.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Key").field(&self.scheme).finish()
    }
}

impl Key {
    /// The most bytes that [`Self::sign`] adds.
    pub const OVERHEAD: usize = 32;

    /// `None` if the secret is too long for the scheme.
    pub fn new(scheme: Scheme, secret: &[u8]) -> Option<Self> {
        let mut secret = Some(secret.to_vec()).filter(|secret| secret.len() <= scheme.longest_secret())?;
        match scheme {
            // RFC 5709 section 3.3 hashes any key that is longer than the digest, which plain HMAC does not.
            Scheme::HmacSha256 { .. } if secret.len() > Sha256::output_size() => {
                secret = Sha256::digest(secret).to_vec()
            }
            Scheme::HmacSha256 { .. } => {}
            _ => secret.resize(scheme.longest_secret(), 0),
        }
        Some(Self { scheme, secret })
    }

    /// `sequence` must never fall, or the neighbours take the packet for a replay.
    pub fn sign(&self, packet: &mut Vec<u8>, sequence: u32) {
        let field = |key_id, digest_size| [[0, 0, key_id, digest_size], sequence.to_be_bytes()].concat();
        let (kind, field) = match self.scheme {
            Scheme::Password => (1, self.secret.clone()),
            Scheme::Md5 { key_id } => (CRYPTOGRAPHIC, field(key_id, 16)),
            Scheme::HmacSha256 { key_id } => (CRYPTOGRAPHIC, field(key_id, 32)),
        };
        packet[CHECKSUM_AT..AUTHENTICATION.end].copy_from_slice(&[&[0, 0, 0, kind][..], &field].concat());
        match self.scheme {
            Scheme::Password => {
                let sum = sum_of(packet);
                packet[CHECKSUM_AT..][..2].copy_from_slice(&sum.to_be_bytes());
            }
            Scheme::Md5 { .. } => packet.extend(Md5::new().chain_update(&packet).chain_update(&self.secret).finalize()),
            Scheme::HmacSha256 { .. } => {
                // An HMAC takes a key of any length.
                let Ok(hmac) = Hmac::<Sha256>::new_from_slice(&self.secret) else { return };
                packet.extend(hmac.chain_update(&packet).chain_update(APAD.repeat(8)).finalize().into_bytes());
            }
        }
    }

    /// The packet's cryptographic sequence number, or 0 if it has none. `None` unless it was sent with this key,
    /// or with none as the case may be.
    pub fn verify(key: Option<&Self>, bytes: &[u8]) -> Option<u32> {
        let head = bytes.get(..AUTHENTICATION.end)?;
        let Some(key) = key else { return (head[AUTHENTICATION_TYPE_AT] == 0).then_some(0) };
        let length = usize::from(u16::from_be_bytes([head[2], head[3]])).max(head.len());
        let sequence = u32::from_be_bytes(*head.last_chunk()?);
        let mut signed = bytes.get(..length)?.to_vec();
        key.sign(&mut signed, sequence);
        // Every byte is compared, so that the time tells nothing.
        let difference =
            bytes.get(..signed.len())?.iter().zip(&signed).fold(0, |all, (one, other)| all | (one ^ other));
        (difference == 0).then_some(if key.scheme == Scheme::Password { 0 } else { sequence })
    }
}
