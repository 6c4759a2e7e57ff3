//! HMAC-MD5 (RFC 5304) and HMAC-SHA-256 (RFC 5310).

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha2::{Digest, Sha256};

use super::lsp::{CHECKSUM_AT, LIFETIME_AT, set_checksum};
use super::pdu::{PduType, tlvs, write_list};

const AUTHENTICATION: u8 = 10;
const TYPE_GENERIC: u8 = 3;
const TYPE_HMAC_MD5: u8 = 54;

/// What stands in the digest's place while RFC 5310's is computed.
pub(crate) const APAD: [u8; 4] = [0x87, 0x8f, 0xe1, 0xf3];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    HmacMd5,
    HmacSha256 { key_id: u16 },
}

#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    algorithm: Algorithm,
    secret: Vec<u8>,
}

/// It leaves the secret out.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Key").field(&self.algorithm).finish()
    }
}

impl Key {
    pub fn new(algorithm: Algorithm, secret: &[u8]) -> Self {
        // RFC 5310 section 3.3 hashes any key that is longer than the digest, which plain HMAC does not.
        let is_long = algorithm != Algorithm::HmacMd5 && secret.len() > Sha256::output_size();
        Self { algorithm, secret: if is_long { Sha256::digest(secret).to_vec() } else { secret.to_vec() } }
    }

    /// The TLV's value: what comes before the digest, and what holds its place.
    fn blank(&self) -> (Vec<u8>, Vec<u8>) {
        match self.algorithm {
            Algorithm::HmacMd5 => (vec![TYPE_HMAC_MD5], vec![0; 16]),
            Algorithm::HmacSha256 { key_id } => ([&[TYPE_GENERIC][..], &key_id.to_be_bytes()].concat(), APAD.repeat(8)),
        }
    }

    /// The bytes that [`Self::sign`] adds.
    pub fn overhead(&self) -> usize {
        let (head, blank) = self.blank();
        2 + head.len() + blank.len()
    }

    fn digest(&self, kind: PduType, pdu: &[u8], digest_at: usize) -> Vec<u8> {
        fn hmac<H: Mac + KeyInit>(secret: &[u8], text: &[u8]) -> Vec<u8> {
            // An HMAC takes a key of any length.
            H::new_from_slice(secret)
                .map(|mac| mac.chain_update(text).finalize().into_bytes().to_vec())
                .unwrap_or_default()
        }
        let (mut text, (_, blank)) = (pdu.to_vec(), self.blank());
        text[digest_at..][..blank.len()].copy_from_slice(&blank);
        if matches!(kind, PduType::Lsp(_)) {
            [LIFETIME_AT, CHECKSUM_AT].into_iter().for_each(|at| text[at..][..2].fill(0));
        }
        match self.algorithm {
            Algorithm::HmacMd5 => hmac::<Hmac<Md5>>(&self.secret, &text),
            Algorithm::HmacSha256 { .. } => hmac::<Hmac<Sha256>>(&self.secret, &text),
        }
    }

    /// Adds the TLV as the first, and puts the length and an LSP's checksum right. What is no PDU is left as it is.
    pub fn sign(&self, pdu: &mut Vec<u8>) {
        let Some(kind) = PduType::of(pdu).filter(|kind| pdu.len() >= kind.header_length()) else { return };
        let ((head, blank), body) = (self.blank(), pdu.split_off(kind.header_length()));
        write_list(pdu, AUTHENTICATION, [[&head[..], &blank].concat()]);
        let digest_at = pdu.len() - blank.len();
        pdu.extend(body);
        kind.set_length(pdu);
        let digest = self.digest(kind, pdu, digest_at);
        pdu.splice(digest_at..digest_at + blank.len(), digest);
        if matches!(kind, PduType::Lsp(_)) {
            set_checksum(pdu);
        }
    }

    pub fn verifies(&self, pdu: &[u8]) -> bool {
        self.check(pdu) == Some(true)
    }

    fn check(&self, pdu: &[u8]) -> Option<bool> {
        let kind = PduType::of(pdu)?;
        let (pdu, (head, blank)) = (kind.trim(pdu).ok()?, self.blank());
        let mut at = kind.header_length();
        for (tlv, value) in tlvs(&pdu[at..]).ok()? {
            at += 2 + value.len();
            if let Some(given) = value.strip_prefix(&head[..]).filter(|given| given.len() == blank.len())
                && tlv == AUTHENTICATION
            {
                // Digests of both, so that the time taken says nothing of where they differ.
                return Some(Sha256::digest(given) == Sha256::digest(self.digest(kind, pdu, at - given.len())));
            }
        }
        None
    }
}
