//! Packets, built from the RFCs' figures. They share no code with the product, so that it cannot agree with itself.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub trait Packet {
    fn ether_type(&self) -> u16;
    fn bytes(&self) -> Vec<u8>;
}

/// An EtherType, and any bytes.
impl Packet for (u16, Vec<u8>) {
    fn ether_type(&self) -> u16 {
        self.0
    }

    fn bytes(&self) -> Vec<u8> {
        self.1.clone()
    }
}

/// A protocol number, and its bytes.
pub type Payload = (u8, Vec<u8>);

pub const NOTHING: Payload = (59, Vec::new());

pub fn ones_complement_sum(bytes: &[u8]) -> u16 {
    let sum: u64 = bytes.iter().enumerate().map(|(at, byte)| u64::from(*byte) << (8 - at % 2 * 8)).sum();
    if sum == 0 { 0 } else { ((sum - 1) % 0xffff + 1) as u16 }
}

/// To port 862. `dst` is the final destination, for the checksum.
pub fn udp(src: &str, dst: &str, data: &[u8]) -> Payload {
    udp_between(src, 49152, dst, 862, data)
}

pub fn udp_between(src: &str, src_port: u16, dst: &str, dst_port: u16, data: &[u8]) -> Payload {
    let octets = |address: &str| match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let length = (8 + data.len() as u16).to_be_bytes();
    let mut datagram = [&src_port.to_be_bytes()[..], &dst_port.to_be_bytes(), &length, &[0, 0], data].concat();
    let checksum = !ones_complement_sum(&[&octets(src)[..], &octets(dst), &[0, 17], &length, &datagram].concat());
    datagram[6..8].copy_from_slice(&if checksum == 0 { 0xffff } else { checksum }.to_be_bytes());
    (17, datagram)
}

/// No switch looks at its checksum, so it has none.
pub fn tcp(dst_port: u16) -> Payload {
    (6, [&[0xc0, 0x00][..], &dst_port.to_be_bytes(), &[0; 8], &[0x50, 0x02, 0xff, 0xff, 0, 0, 0, 0]].concat())
}

#[derive(Debug, Clone)]
pub struct V4 {
    pub tos: u8,
    /// The flags and the offset.
    pub fragment: u16,
    pub ttl: u8,
    pub src: Ipv4Addr,
    pub dst: Ipv4Addr,
    pub options: Vec<u8>,
    pub payload: Payload,
}

pub fn v4(src: &str, dst: &str, payload: Payload) -> V4 {
    V4 {
        tos: 0,
        fragment: 0,
        ttl: 64,
        src: src.parse().unwrap(),
        dst: dst.parse().unwrap(),
        options: Vec::new(),
        payload,
    }
}

impl V4 {
    pub fn ttl(&self, ttl: u8) -> Self {
        Self { ttl, ..self.clone() }
    }

    pub fn inside(&self) -> Payload {
        (4, self.bytes())
    }
}

impl Packet for V4 {
    fn ether_type(&self) -> u16 {
        0x0800
    }

    fn bytes(&self) -> Vec<u8> {
        let header_length = 20 + self.options.len();
        let mut bytes = vec![0x40 | (header_length / 4) as u8, self.tos];
        bytes.extend(
            [(header_length + self.payload.1.len()) as u16, 0x1234, self.fragment].map(u16::to_be_bytes).concat(),
        );
        bytes.extend(
            [&[self.ttl, self.payload.0, 0, 0][..], &self.src.octets(), &self.dst.octets(), &self.options].concat(),
        );
        let checksum = !ones_complement_sum(&bytes);
        bytes[10..12].copy_from_slice(&checksum.to_be_bytes());
        [bytes, self.payload.1.clone()].concat()
    }
}

#[derive(Debug, Clone, Default)]
pub struct Srh {
    pub segments_left: u8,
    pub flags: u8,
    /// The last to be visited comes first.
    pub entries: Vec<Ipv6Addr>,
    pub tlvs: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct V6 {
    pub traffic_class: u8,
    pub flow_label: u32,
    pub hop_limit: u8,
    pub src: Ipv6Addr,
    pub dst: Ipv6Addr,
    pub options: Option<Vec<u8>>,
    pub srh: Option<Srh>,
    pub payload: Payload,
}

pub fn v6(src: &str, dst: &str, payload: Payload) -> V6 {
    let (src, dst) = (src.parse().unwrap(), dst.parse().unwrap());
    V6 { traffic_class: 0, flow_label: 0, hop_limit: 64, src, dst, options: None, srh: None, payload }
}

/// With a full SRH of these segments, in the order of travel.
pub fn srv6(src: &str, segments: &[&str], payload: Payload) -> V6 {
    let entries = segments.iter().rev().map(|segment| segment.parse().unwrap()).collect();
    let srh = Srh { segments_left: segments.len() as u8 - 1, entries, ..Srh::default() };
    V6 { srh: Some(srh), ..v6(src, segments[0], payload) }
}

impl V6 {
    pub fn hop_limit(&self, hop_limit: u8) -> Self {
        Self { hop_limit, ..self.clone() }
    }

    pub fn to(&self, dst: &str) -> Self {
        Self { dst: dst.parse().unwrap(), ..self.clone() }
    }

    pub fn with_srh(&self, change: impl FnOnce(&mut Srh)) -> Self {
        let mut changed = self.clone();
        change(changed.srh.as_mut().unwrap());
        changed
    }

    pub fn without_srh(&self) -> Self {
        Self { srh: None, ..self.clone() }
    }

    /// As it is once this entry of its SRH has been loaded.
    pub fn at_entry(&self, entry: u8) -> Self {
        let loaded = self.with_srh(|srh| srh.segments_left = entry);
        Self { dst: self.srh.as_ref().unwrap().entries[usize::from(entry)], ..loaded }
    }

    pub fn reduced(&self) -> Self {
        self.with_srh(|srh| srh.entries.truncate(srh.entries.len() - 1))
    }

    pub fn o_flag(&self) -> Self {
        self.with_srh(|srh| srh.flags |= 0x20)
    }

    /// With an empty Path Tracing option, and its source's TLV if it has an SRH.
    pub fn probe(&self) -> Self {
        let mut probe = Self { options: Some([&[0x32, 36][..], &[0; 36]].concat()), ..self.clone() };
        if let Some(srh) = &mut probe.srh {
            srh.tlvs.extend([128, 14, 0x00, 0x10, 1, 2, 3, 4, 5, 6, 7, 8, 0, 9, 0, 10]);
        }
        probe
    }

    pub fn inside(&self) -> Payload {
        (41, self.bytes())
    }

    /// All that follows the IPv6 header, and its type.
    pub fn after_header(&self) -> Payload {
        let (mut next, mut rest) = self.payload.clone();
        if let Some(Srh { segments_left, flags, entries, tlvs }) = &self.srh {
            let body = [entries.iter().flat_map(Ipv6Addr::octets).collect(), tlvs.clone()].concat();
            let last_entry = (entries.len() as u8).wrapping_sub(1);
            rest = [&[next, (body.len() / 8) as u8, 4, *segments_left, last_entry, *flags, 0, 0][..], &body, &rest]
                .concat();
            next = 43;
        }
        if let Some(options) = &self.options {
            rest = [&[next, (options.len() / 8) as u8][..], options, &rest].concat();
            next = 0;
        }
        (next, rest)
    }
}

impl Packet for V6 {
    fn ether_type(&self) -> u16 {
        0x86dd
    }

    fn bytes(&self) -> Vec<u8> {
        let (next, rest) = self.after_header();
        let first = (0x6000_0000 + (u32::from(self.traffic_class) << 20) + self.flow_label).to_be_bytes();
        let length = (rest.len() as u16).to_be_bytes();
        [&first[..], &length, &[next, self.hop_limit], &self.src.octets(), &self.dst.octets(), &rest].concat()
    }
}

/// An experimental option or TLV that takes up this many bytes.
pub fn filler(size: usize) -> Vec<u8> {
    (0..size).map(|at| [0x1e, size as u8 - 2].get(at).copied().unwrap_or(at as u8)).collect()
}

/// The MCDs of an IPv6 packet, oldest first, as interface ID and truncated time. They are zeroed in the packet.
pub fn take_mcds(packet: &mut [u8]) -> Vec<(u16, u8)> {
    let slots = packet[44..80].chunks(3).rev().map(|mcd| (u16::from_be_bytes([mcd[0], mcd[1]]) >> 4, mcd[2]));
    let mcds = slots.filter(|(id, _)| *id != 0).collect();
    packet[44..80].fill(0);
    mcds
}

/// The interface IDs alone.
pub fn take_interfaces(packet: &mut [u8]) -> Vec<u16> {
    take_mcds(packet).into_iter().map(|(id, _)| id).collect()
}

/// The PT-TLV, with a time of 0.
pub fn pt_tlv(interface_id: u16, load: u8, session: u16, sequence: u16) -> Vec<u8> {
    let words = [interface_id * 16 + u16::from(load), 0, 0, 0, 0, session, sequence];
    [&[128, 14][..], &words.map(u16::to_be_bytes).concat()].concat()
}

/// The nanoseconds of the PT-TLV that begins there. They are zeroed in the packet.
pub fn take_tlv_time(packet: &mut [u8], at: usize) -> u64 {
    take_time(packet, at + 4)
}

fn take_time(packet: &mut [u8], at: usize) -> u64 {
    let [seconds, nanos] = [at, at + 4].map(|at| u64::from(u32::from_be_bytes(packet[at..][..4].try_into().unwrap())));
    packet[at..][..8].fill(0);
    seconds * 1_000_000_000 + nanos
}

/// A headend picks the flow label, so a test cannot expect one.
pub fn without_flow_label(packet: &[u8]) -> Vec<u8> {
    [&[packet[0], packet[1] & 0xf0, 0, 0], &packet[4..]].concat()
}

/// RFC 3032's figure 1, each entry with this TTL. Only the last has the bottom bit.
pub fn stack(labels: &[u32], ttl: u8) -> Vec<u8> {
    let entry = |(label, place): (&u32, usize)| label * 4096 + u32::from(place == labels.len()) * 256 + u32::from(ttl);
    labels.iter().zip(1..).map(entry).flat_map(u32::to_be_bytes).collect()
}

/// Under labels with a TTL of 64, or bare if there are none.
pub fn mpls(labels: &[u32], packet: &dyn Packet) -> (u16, Vec<u8>) {
    (if labels.is_empty() { packet.ether_type() } else { 0x8847 }, [stack(labels, 64), packet.bytes()].concat())
}

/// The labels in front of a packet.
pub fn labels_of(packet: &[u8]) -> Vec<u32> {
    let entries: Vec<u32> = packet.as_chunks().0.iter().map(|entry| u32::from_be_bytes(*entry)).collect();
    let depth = entries.iter().position(|entry| entry & 256 != 0).unwrap() + 1;
    entries[..depth].iter().map(|entry| entry / 4096).collect()
}

/// RFC 9197 section 4.6, in namespace 0, with a 64-bit sequence number and a time in PTP's format.
pub fn edge_to_edge(sequence: u64, nanos: u64) -> Vec<u8> {
    let time = [nanos / 1_000_000_000, nanos % 1_000_000_000].map(|part| (part as u32).to_be_bytes());
    [&[0, 0, 0xb0, 0][..], &sequence.to_be_bytes(), time.as_flattened()].concat()
}

/// In a Destination Options header, by RFC 9486 section 3.
pub fn with_ioam((protocol, bytes): Payload, sequence: u64, nanos: u64) -> Payload {
    (60, [&[protocol, 3, 1, 0, 0x11, 22, 0, 3][..], &edge_to_edge(sequence, nanos), &[1, 2, 0, 0], &bytes].concat())
}

/// Behind these labels and the indicator, which is an MNA sub-stack with the opcode 116.
pub fn with_extension(labels: &[u32], (protocol, bytes): Payload, sequence: u64, nanos: u64) -> Vec<u8> {
    let mut outer = stack(&[labels, &[4, 0]].concat(), 64);
    outer.splice(outer.len() - 4.., [116 << 1, 0, 1, 0]);
    [&outer[..], &[1, 6, protocol, 253, protocol, 5, 0, 3], &edge_to_edge(sequence, nanos), &bytes].concat()
}

/// The nanoseconds of the first edge-to-edge option in a packet. They are zeroed in it.
pub fn take_ioam_time(packet: &mut [u8]) -> Option<u64> {
    let at = packet.windows(22).position(|bytes| bytes[..6] == [0, 3, 0, 0, 0xb0, 0])? + 14;
    Some(take_time(packet, at))
}
