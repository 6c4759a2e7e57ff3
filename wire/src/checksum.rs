//! The Fletcher checksum of IS-IS and OSPF (ISO 8473 annex C).

fn sums(bytes: &[u8]) -> (i64, i64) {
    let [c1, c0] = fletcher::calc_fletcher16(bytes).to_be_bytes();
    (i64::from(c0) % 255, i64::from(c1) % 255)
}

pub(crate) fn fletcher_holds(bytes: &[u8]) -> bool {
    sums(bytes) == (0, 0)
}

/// Fills in the two bytes at `at`.
pub(crate) fn set_fletcher(bytes: &mut [u8], at: usize) {
    bytes[at..][..2].fill(0);
    let ((c0, c1), after) = (sums(bytes), (bytes.len() - at - 1) as i64);
    let nonzero = |value: i64| (value - 1).rem_euclid(255) as u8 + 1;
    bytes[at] = nonzero(after * c0 - c1);
    bytes[at + 1] = nonzero(c1 - (after + 1) * c0);
}
