//! P4Runtime's byte strings, which are big-endian numbers of any length.

/// The canonical form: no leading zeros, but at least one byte.
pub fn encode(value: u128) -> Vec<u8> {
    let skip = (value.leading_zeros() / 8).min(15);
    value.to_be_bytes()[skip as usize..].to_vec()
}

/// Takes padded strings as well. `None` if the string is empty, or the number needs more than `width` bits.
pub fn decode(bytes: &[u8], width: u32) -> Option<u128> {
    let value = bytes.iter().try_fold(0u128, |value, byte| Some(value.checked_mul(256)? | u128::from(*byte)))?;
    (!bytes.is_empty() && value & !ones(width) == 0).then_some(value)
}

/// The mask of a field of this width.
pub fn ones(width: u32) -> u128 {
    u128::MAX.unbounded_shr(128u32.saturating_sub(width))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_follow_section_8_of_the_specification() {
        assert_eq!(encode(0), [0]);
        assert_eq!(encode(0x0100), [1, 0]);
        assert_eq!(decode(&[0x00, 0x00, 0x63], 12), Some(99));
        assert_eq!(decode(&[0x10, 0x63], 12), None);
        assert_eq!(decode(&[], 8), None);
        assert_eq!(decode(&[1; 17], 128), None);
    }
}
