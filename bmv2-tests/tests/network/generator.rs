//! Packets of every shape, for the network of `variety.yaml`.

use std::net::Ipv6Addr;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use segscope_bmv2_tests::Net;
use segscope_bmv2_tests::packet::*;
use segscope_controller::sid_counts;

/// With a service of each kind between a and d, and policies that use all else of `services`.
pub(crate) fn with_services(file: &str) -> String {
    let (mut services, mut hosts) = (String::from("services:\n"), String::from("hosts:\n"));
    let kinds =
        [("l3", "10.0.N.2/24"), ("l3", "2001:db8:N::2/64"), ("l3", "10.0.N.2/24, 2001:db8:N::2/64"), ("l2", "")];
    let all = kinds.map(|kind| (kind, "srv6")).into_iter().chain([(kinds[2], "mpls"), (kinds[3], "mpls")]);
    for (((kind, addresses), dataplane), port) in all.zip(12..) {
        services += &format!("  s{port}: {{ type: {kind}, dataplane: {dataplane} }}\n");
        for (node, subnet) in [("a", "1"), ("d", "4")] {
            let addresses = addresses.replace('N', subnet);
            hosts += &format!("  {node}{port}: {{ at: {node}/{port}, service: s{port}, addresses: [{addresses}] }}\n");
        }
    }
    let policy = |dataplane, port| {
        let lists = "[{ via: [e, d], weight: 3 }, { via: [c, d] }], binding_sid: true, path_sid: true";
        format!("  {dataplane}: {{ at: b, match: {{ src_port: {port} }}, dataplane: {dataplane}, lists: {lists} }}\n")
    };
    let policies = format!("policies:\n{}{}", policy("srv6", 7), policy("mpls", 1000));
    file.replace("hosts:\n", &(services + &hosts)).replace("policies:\n", &policies)
}

/// With the local IDs of the node whose packet it is making.
pub(crate) struct Generator(Xoshiro256PlusPlus, Vec<u8>);

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed), Vec::new())
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(..choices.len())].clone()
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.0.random_ratio(1, count)
    }

    fn container(&mut self, first: u16) -> Ipv6Addr {
        let nodes = [first, 0xa, 0xb, 0xc, 0xd, 0xe, 0xf, 0x99];
        let tids = [0x101, 0x102, 0x103, 0x104, 0x105, 0x106, 0x107, 0x201, 0x203, 0x204, 0xe014];
        let functions =
            [0xe001, 0xe002, 0xe003, 0xe004, 0xe005, 0xe006, 0xef04, 0xef06, 0xef46, 0xef7e, 0xef7f, 0xf100, 0xf100];
        let mut groups = [0xfc00, 0, first, 0, 0, 0, 0, 0];
        let kinds: &[&[u16]] = if self.one_in(8) { &[&tids] } else { &[&nodes, &tids, &functions] };
        let start = if self.one_in(5) { 2 } else { 3 };
        for group in &mut groups[start..start + self.pick(&[0, 0, 1, 1, 1, 2, 3, 4, 5])] {
            let kind = self.pick(kinds);
            *group = self.pick(kind);
        }
        if !self.1.is_empty() && self.one_in(3) {
            groups[3] = 0xe200 + u16::from(self.pick(&self.1.clone()));
            groups[4..].fill(0);
        }
        groups.into()
    }

    fn upper_layer(&mut self, src: &str, dst: &str) -> Payload {
        let data: Vec<u8> = (0..self.pick(&[0, 23, 24, 39, 40, 44, 112])).map(|_| self.0.random()).collect();
        let (src_port, dst_port) = (self.pick(&[7, 1000, 49152]), self.pick(&[8, 9, 10, 20, 21, 862, 862, 5000]));
        match self.0.random_range(0..8) {
            0 => tcp(dst_port),
            1 => (self.pick(&[58, 58, 43, 59, 60, 143]), data),
            _ => udp_between(src, src_port, dst, dst_port, &data),
        }
    }

    fn hop_limit(&mut self) -> u8 {
        if self.one_in(15) { self.0.random_range(0..3) } else { 64 }
    }

    fn ipv4(&mut self) -> V4 {
        let dst = self.pick(&[
            "10.0.4.2",
            "10.0.4.2",
            "10.0.1.2",
            "10.0.8.2",
            "10.0.9.2",
            "10.0.4.9",
            "192.0.2.10",
            "8.8.8.8",
        ]);
        let payload = self.upper_layer("10.0.1.2", dst);
        let (tos, fragment, options) =
            (self.pick(&[0, 184]), self.pick(&[0, 0, 0, 0x4000, 0x2000, 9]), self.pick(&[0, 0, 0, 4, 40]));
        V4 { tos, fragment, options: vec![1; options], ttl: self.hop_limit(), ..v4("10.0.1.2", dst, payload) }
    }

    fn ipv6(&mut self) -> V6 {
        let dst = self.pick(&[
            crate::DST,
            crate::DST,
            crate::SRC,
            "2001:db8:8::2",
            "2001:db8:9::2",
            "2001:db8::a",
            "fc00:0:b::1",
            "3fff::1",
        ]);
        let packet = v6(crate::SRC, dst, self.upper_layer(crate::SRC, dst));
        self.decorate(packet)
    }

    fn decorate(&mut self, mut packet: V6) -> V6 {
        (packet.flow_label, packet.hop_limit) = (self.0.random_range(..1 << 20), self.hop_limit());
        match self.0.random_range(0..10) {
            0..3 => packet.probe(),
            3 => V6 { options: Some(filler(self.pick(&[6, 14, 38, 62, 70]))), ..packet },
            _ => packet,
        }
    }

    fn steered(&mut self, node: u16) -> V6 {
        let mut packet = match self.0.random_range(0..3) {
            0 => v6(crate::SRC, "::", self.ipv4().inside()),
            1 => v6(crate::SRC, "::", self.ipv6().inside()),
            _ => v6(crate::SRC, "::", self.upper_layer(crate::SRC, crate::DST)),
        };
        packet.dst = self.container(node);
        if !self.one_in(4) {
            let entry = |this: &mut Self| if this.one_in(3) { this.ipv6().dst } else { this.container(node) };
            let entries: Vec<_> = (0..self.0.random_range(1..=7)).map(|_| entry(self)).collect();
            let segments_left = if self.one_in(4) { 0 } else { self.0.random_range(0..=entries.len() as u8 + 1) };
            let tlvs = self.pick(&[vec![], vec![], vec![], filler(8), filler(40), filler(136)]);
            packet.srh = Some(Srh { segments_left, flags: self.pick(&[0, 0, 0x20]), entries, tlvs });
        }
        self.decorate(packet)
    }

    fn labelled(&mut self, node: u16) -> (u16, Vec<u8>) {
        let srgb = if node == 0xc { 30000 } else { 16000 };
        let nodes = [1, 2, 3, 4, 5, 6, 99, u32::from(node) - 9].map(|index| srgb + index);
        let taps = [101, 102, 103, 104, 105, 106, 107].map(|index| srgb + index);
        let kinds: [&[u32]; 4] = [&nodes, &taps, &taps, &[0, 2, 3, 7, 7, 15001, 15002, 15003, 15005, 15020, 15020]];
        let label = |this: &mut Self| {
            let kind = this.pick(&kinds);
            this.pick(kind)
        };
        let mut labels: Vec<_> = (0..self.pick(&[1, 1, 2, 2, 3, 4, 6, 8, 9, 12])).map(|_| label(self)).collect();
        if !self.1.is_empty() && self.one_in(3) {
            labels.truncate(2);
            labels[0] = 15512 + u32::from(self.pick(&self.1.clone()));
        }
        let payload = match self.0.random_range(0..9) {
            0 => self.upper_layer(crate::SRC, crate::DST).1,
            8 => [&[0; 4][..], &[2; 12], &[8, 0], &self.ipv4().bytes()].concat(),
            1 => self.steered(node).bytes(),
            2..5 => self.ipv6().bytes(),
            _ => self.ipv4().bytes(),
        };
        let sub_stack = if self.one_in(4) { self.sub_stack() } else { Vec::new() };
        (0x8847, [sub_stack, stack(&labels, self.hop_limit()), payload].concat())
    }

    /// Of RFC 9994, with lengths that are mostly right.
    fn sub_stack(&mut self) -> Vec<u8> {
        let nasl = self.pick(&[0, 0, 0, 1, 2, 3]);
        let mut entries: Vec<u32> =
            (0..=nasl).map(|_| self.pick(&[2, 115, 115, 120]) << 25 | self.pick(&[0, 0, 0, 1, 8])).collect();
        entries[0] |= self.0.random_range(0..4) << 9 | nasl << 4;
        [4 << 12 | 64].into_iter().chain(entries).flat_map(u32::to_be_bytes).collect()
    }

    fn mutate(&mut self, frame: &mut Vec<u8>) {
        for _ in 0..self.0.random_range(1..4) {
            let at = self.0.random_range(..frame.len().min(130));
            match self.0.random_range(0..4) {
                0 => frame.truncate(at + 1),
                1 => frame[at] = self.0.random(),
                2 => frame[at] ^= 1 << self.0.random_range(0..8),
                _ => frame.extend([0xaa; 7]),
            }
        }
    }

    /// Chance alone leaves out the rarest.
    pub(crate) fn for_sid(&mut self, net: &Net, node: &'static str, prefix: &str) -> (&'static str, u16, Vec<u8>) {
        let port = net.lab.domain().network().nodes[node].ports.keys().next().unwrap();
        let packet = v6(crate::SRC, prefix.split('/').next().unwrap(), self.ipv4().inside());
        (node, port.0, net.frame_for(node, &packet))
    }

    /// A node, a port, and a frame.
    pub(crate) fn next(&mut self, net: &Net) -> (&'static str, u16, Vec<u8>) {
        let (node, csid) =
            self.pick(&[("a", 0xa), ("b", 0xb), ("b", 0xb), ("c", 0xc), ("d", 0xd), ("e", 0xe), ("f", 0xf)]);
        self.1 = net.lab.domain().network().nodes[node].assigned.iter().map(|assigned| assigned.id.0).collect();
        let ports = net.lab.domain().network().nodes[node].ports.keys().map(|port| port.0);
        let ports: Vec<u16> = ports.filter(|port| *port != 20 || self.one_in(10)).collect();
        let port = if self.one_in(100) { 77 } else { self.pick(&ports) };
        let mut frame = match self.0.random_range(0..64) {
            0 => net.frame_for(node, &(self.pick(&[0x8847, 0x0806, 0x88b5, 0x88b6]), self.ipv6().bytes())),
            1..7 => net.frame_for(node, &self.ipv4()),
            7..13 => net.frame_for(node, &self.ipv6()),
            13 => net
                .frame_for(node, &srv6(crate::SRC, &[&*format!("fc00:0{}", format!(":{node}").repeat(6)); 2], NOTHING)),
            50.. => net.frame_for(node, &self.labelled(csid)),
            _ => net.frame_for(node, &self.steered(csid)),
        };
        if self.one_in(4) {
            self.mutate(&mut frame);
        }
        (node, port, frame)
    }
}

/// Packets for each SID entry of each node.
pub(crate) type Hits = Vec<(&'static str, String, u64)>;

pub(crate) fn hits(net: &mut Net) -> Hits {
    let mut hits = Vec::new();
    for node in ["a", "b", "c", "d", "e", "f"] {
        let session = net.lab.session(node).unwrap();
        let counts = net.runtime.block_on(sid_counts(session.device(), session.schema())).unwrap();
        hits.extend(counts.into_iter().map(|(sid, count)| (node, sid.to_string(), count.packets)));
    }
    hits
}
