//! Fields that need not start or end on a byte.

/// The caller has made sure that the bytes reach that far.
pub(crate) fn read(bytes: &[u8], start: usize, width: u32) -> u128 {
    if let Some(window) = bytes[start / 8..].first_chunk().filter(|_| (1..=128).contains(&(start as u32 % 8 + width))) {
        return (u128::from_be_bytes(*window) << (start % 8)).unbounded_shr(128 - width);
    }
    let (mut at, end, mut value) = (start, start + width as usize, 0u128);
    while at < end {
        let count = (8 - at % 8).min(end - at);
        value = value << count | u128::from(bytes[at / 8] << (at % 8) >> (8 - count));
        at += count;
    }
    value
}

/// Appends fields to a buffer. What is left of the last byte stays zero.
pub(crate) struct Writer<'a> {
    bytes: &'a mut Vec<u8>,
    free: u32,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(bytes: &'a mut Vec<u8>) -> Self {
        Self { bytes, free: 0 }
    }

    pub(crate) fn push(&mut self, value: u128, width: u32) {
        let (first, rest) = (self.free.min(width), width.saturating_sub(self.free));
        if let Some(last) = self.bytes.last_mut().filter(|_| first > 0) {
            *last |= ((value >> rest) as u8 & u8::MAX >> (8 - first)) << (self.free - first);
        }
        // All sixteen bytes are written and most taken back, which is faster than a copy whose length varies.
        let length = self.bytes.len() + rest.div_ceil(8) as usize;
        self.bytes.extend(value.unbounded_shl(128 - rest).to_be_bytes());
        self.bytes.truncate(length);
        self.free = self.free.wrapping_sub(width) % 8;
    }
}
