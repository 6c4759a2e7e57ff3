"""Writes pcaps for the tests of `collect` and of the dissector. Nothing of segscope builds them."""

import struct
import sys
from decimal import Decimal

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import (
    HBHOptUnknown,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrSegmentRouting,
    IPv6ExtHdrSegmentRoutingTLV,
    PadN,
)
from scapy.layers.l2 import CookedLinux, Dot1Q, Ether
from scapy.packet import Raw
from scapy.utils import wrpcap, wrpcapng

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
SECOND = 10**9


def srh(segments, interface, load, time, session=0, sequence=0, **fields):
    value = struct.pack("!HIIHH", interface << 4 | load, *divmod(time, SECOND), session, sequence)
    if not segments:  # as VPP sends it
        return Raw(bytes([fields["nh"], 2, 4, 0, 255, 0, 0, 0, 128, 14]) + value)
    tlv = IPv6ExtHdrSegmentRoutingTLV(type=128, len=14, value=value)
    return IPv6ExtHdrSegmentRouting(addresses=segments, segleft=0, tlv_objects=[tlv], **fields)


def exported(sent, session, sequence, is_vpp):
    """In microtap.yaml, from r1 by r2 and r3 to r4. The hops take 1, 4 and 2 ms."""
    midpoints = [(3, 6, sent + 1_000_000), (4, 0, sent + 5_000_000)]
    stack = b"".join(
        struct.pack("!HB", oif << 4 | oil, time % SECOND >> 16 & 255) for oif, oil, time in midpoints[::-1]
    )
    options = IPv6ExtHdrHopByHop(nh=43, options=[HBHOptUnknown(otype=0x32, optdata=stack.ljust(36, b"\0"))])
    sink, collector = "2001:cafe:4:ef7f::", "2001:db8:4::2"
    source = srh([] if is_vpp else [sink, "2001:cafe:200::"], 2, 2, sent, session, sequence, nh=59)
    probe = IPv6(src="2001::1", dst=sink, fl=sequence) / options / source / Raw(bytes(sequence))
    header = srh([] if is_vpp else [collector], 3, 1, sent + 7_000_000, nh=41)
    if is_vpp and sequence == 20:  # with two SIDs to its collector, VPP leaves the TLV's type and length out
        listed = bytes(srh([collector], 3, 1, sent + 7_000_000, nh=41))
        header = Raw(listed[:24] + bytes(2) + listed[26:])
    return IPv6(src="2001::4", dst=collector, nh=43) / header / Raw(bytes(probe))


def probes(start, link):
    """Session 1 has VPP's shape, and loses its 10th of 20. Session 2 has Linux's. Each crosses two seconds' ends."""
    frames = [link / IPv6() / UDP()]
    frames[0].time = start
    for sequence in range(1, 21):
        sent = start * SECOND + sequence * SECOND // 10 - 3_000_000
        for session in (2,) if sequence == 10 else (1, 2):
            frames.append(link / exported(sent, session, sequence, is_vpp=session == 1))
            frames[-1].time = Decimal(sent + 8_000_000) / SECOND
    return frames


def entry(*fields):
    """Each is a value and its width."""
    word = 0
    for value, width in fields:
        word = word << width | value
    return Raw(word.to_bytes(4, "big"))


def others():
    def with_option(data):
        options = [PadN(), HBHOptUnknown(otype=0x11, optdata=bytes([0, 3]) + data)]
        return ETHER / IPv6() / IPv6ExtHdrDestOpt(options=options) / IP()

    edge_to_edge = struct.pack("!HHQII", 7, 0xB000, 2**40 + 1, 1_700_000_000, 999)
    labelled = ETHER / MPLS(label=16005, s=0) / MPLS(label=4, s=0)
    # RFC 9994's formats B, C and D.
    select = entry((115, 7), (0x1ABC, 13), (0, 1), (2, 2), (0, 1), (2, 4), (1, 1), (0, 3))
    further = entry((9, 7), (0xFEDC, 16), (0, 1), (0xB, 4), (0, 1), (1, 3))
    data = entry((1, 1), (0x2AAAAA, 22), (0, 1), (0x55, 8))
    indicator = entry((116, 7), (0, 13), (0, 1), (0, 2), (1, 1), (0, 4), (0, 1), (0, 3))
    return [
        with_option(edge_to_edge),
        with_option(struct.pack("!HHII", 0, 0x5000, 77, 88)),
        labelled / select / further / data / Raw(bytes(MPLS(label=16001, s=1) / IP())),
        labelled / indicator / Raw(bytes([1, 6, 4, 253, 4, 5, 0, 3]) + edge_to_edge + bytes(IP())),
        with_option(edge_to_edge[:14]),
        labelled / entry((115, 7), (0, 16), (1, 1), (3, 4), (0, 4)) / IP(),
    ]


start = int(sys.argv[1])
wrpcap("probes.pcap", probes(start, ETHER), nano=True)
wrpcapng("tagged.pcapng", probes(start, ETHER / Dot1Q(vlan=5)))
wrpcap("cooked.pcap", probes(start, CookedLinux()))
whole = [bytes(frame) for frame in probes(start, ETHER)[1:3] + others()]
wrpcap("dissect.pcap", whole, linktype=1)
wrpcap("cut.pcap", [frame[:length] for frame in whole for length in range(1, len(frame))], linktype=1)
