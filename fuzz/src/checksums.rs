//! Puts checksums right, so that a changed message gets past them.

/// ISO 8473's, which lies at `at`.
fn fletcher(bytes: &mut [u8], at: usize) {
    bytes[at..at + 2].fill(0);
    let (c0, c1) = bytes.iter().fold((0, 0), |(c0, c1), byte| {
        let c0 = (c0 + i64::from(*byte)) % 255;
        (c0, (c1 + c0) % 255)
    });
    let x = (bytes.len() - at - 1) as i64 * c0 - c1;
    bytes[at..at + 2].copy_from_slice(&[x, -c0 - x].map(|sum| ((sum - 1).rem_euclid(255) + 1) as u8));
}

fn set_length(message: &mut [u8], at: usize) {
    let length = message.len() as u16;
    message[at..at + 2].copy_from_slice(&length.to_be_bytes());
}

pub(crate) fn isis(pdu: &[u8]) -> Vec<u8> {
    let mut pdu = pdu.to_vec();
    if pdu.len() >= 27 && matches!(pdu[4], 18 | 20) {
        set_length(&mut pdu, 8);
        fletcher(&mut pdu[12..], 12);
    }
    pdu
}

pub(crate) fn ospf(packet: &[u8]) -> Vec<u8> {
    let mut packet = packet.to_vec();
    if packet.len() < 24 {
        return packet;
    }
    set_length(&mut packet, 2);
    let mut at = if packet[0] == 2 { 28 } else { 20 };
    while let (4, Some(&[high, low])) = (packet[1], packet.get(at + 18..at + 20)) {
        let length = usize::from(u16::from_be_bytes([high, low])).max(20);
        packet.get_mut(at + 2..at + length).into_iter().for_each(|lsa| fletcher(lsa, 14));
        at += length;
    }
    packet[12..14].fill(0);
    let words = packet[..16].chunks(2).chain(packet[24..].chunks(2));
    let sum: u64 = words.map(|word| u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0))).sum();
    packet[12..14].copy_from_slice(&((0xffff - sum % 0xffff) as u16).to_be_bytes());
    packet
}
