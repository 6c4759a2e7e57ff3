//! Reads big-endian fields, and says what was being read when the bytes run out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// Why bytes could not be decoded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    #[error("{0} is cut short")]
    Truncated(&'static str),
    #[error("{field} cannot be {value}")]
    Invalid { field: &'static str, value: usize },
    #[error("its checksum is wrong")]
    Checksum,
    #[error("its HMAC is wrong")]
    Hmac,
}

pub(crate) type Result<T> = std::result::Result<T, DecodeError>;

pub(crate) fn invalid<T>(field: &'static str, value: impl Into<usize>) -> Result<T> {
    Err(DecodeError::Invalid { field, value: value.into() })
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    bytes: &'a [u8],
    what: &'static str,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { bytes, what }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.bytes
    }

    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.bytes.split_off(..count).ok_or(DecodeError::Truncated(self.what))
    }

    /// A length byte, and that many bytes.
    pub(crate) fn take_counted(&mut self) -> Result<&'a [u8]> {
        let count = self.u8()?;
        self.take(count.into())
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    pub(crate) fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u24(&mut self) -> Result<u32> {
        self.array().map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
    }

    pub(crate) fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn ipv4(&mut self) -> Result<Ipv4Addr> {
        self.array().map(Ipv4Addr::from)
    }

    pub(crate) fn ipv6(&mut self) -> Result<Ipv6Addr> {
        self.array().map(Ipv6Addr::from)
    }

    /// A prefix is sent in as few bytes as hold it.
    pub(crate) fn leading_bits<const N: usize>(&mut self, length: u8) -> Result<[u8; N]> {
        let mut address = [0; N];
        let Some(sent) = address.get_mut(..length.div_ceil(8).into()) else {
            return invalid("a prefix length", length);
        };
        sent.copy_from_slice(self.take(sent.len())?);
        Ok(address)
    }

    pub(crate) fn prefix(&mut self, length: u8, is_ipv6: bool) -> Result<IpNet> {
        let address =
            if is_ipv6 { self.leading_bits::<16>(length)?.into() } else { self.leading_bits::<4>(length)?.into() };
        Ok(IpNet::new_assert(address, length).trunc())
    }

    /// What was read, if that was all.
    pub(crate) fn end<T>(&self, value: T) -> Result<T> {
        if self.bytes.is_empty() { Ok(value) } else { invalid("the bytes left over", self.bytes.len()) }
    }

    /// Reads items until no bytes are left.
    pub(crate) fn all<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        std::iter::from_fn(|| (!self.bytes.is_empty()).then(|| item(self))).collect::<Result<_>>().map(fitted)
    }
}

/// A database keeps very many short lists, and their spare room would be most of it.
fn fitted<T>(mut list: Vec<T>) -> Vec<T> {
    list.shrink_to_fit();
    list
}

pub(crate) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

/// As few bytes as hold it.
pub(crate) fn leading_bytes(prefix: IpNet) -> Vec<u8> {
    octets(prefix.addr())[..prefix.prefix_len().div_ceil(8).into()].to_vec()
}
