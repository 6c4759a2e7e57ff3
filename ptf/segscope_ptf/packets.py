"""Packets, built from the drafts' figures."""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace
from typing import Any

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrSegmentRouting
from scapy.packet import Raw

SRC4, DST4 = "192.0.2.1", "198.51.100.1"
SRC6, DST6 = "2001:db8:1::1", "2001:db8:2::1"

O_FLAG = 0x20
EMPTY_MCDS = bytes(36)


@dataclass(frozen=True)
class Upper:
    """Whatever an IP packet carries."""

    protocol: int
    data: bytes

    def __bytes__(self) -> bytes:
        return self.data


NOTHING = Upper(59, b"")


def udp(src: str, dst: str, data: bytes = b"segscope" * 3, sport: int = 49152, dport: int = 4862) -> Upper:
    """`dst` is the final destination, which the checksum covers."""
    ip = (IPv6 if ":" in src else IP)(src=src, dst=dst)
    return Upper(17, bytes(ip / UDP(sport=sport, dport=dport) / Raw(data))[len(ip) :])


UDP4, UDP6 = udp(SRC4, DST4), udp(SRC6, DST6)


@dataclass(frozen=True)
class V4:
    dst: str = DST4
    payload: Upper = UDP4
    ttl: int = 64
    dscp: int = 0
    options: bytes = b""
    src: str = SRC4

    ether_type = 0x0800
    protocol = 4

    def after_hop(self) -> V4:
        return replace(self, ttl=self.ttl - 1)

    def __bytes__(self) -> bytes:
        fields: dict[str, Any] = {"ttl": self.ttl, "tos": self.dscp << 2, "proto": self.payload.protocol}
        options = [Raw(self.options)] if self.options else []
        return bytes(IP(src=self.src, dst=self.dst, options=options, **fields) / Raw(bytes(self.payload)))


@dataclass(frozen=True)
class V6:
    dst: str = DST6
    payload: Upper | V4 | V6 = UDP6
    src: str = SRC6
    hop_limit: int = 64
    dscp: int = 0
    flow_label: int = 0
    # The options of a Hop-by-Hop header.
    options: bytes = b""
    # The SRH's entries, the last to be visited first. With none there is no SRH.
    entries: tuple[str, ...] = ()
    segments_left: int = 0
    flags: int = 0
    tlvs: bytes = b""

    ether_type = 0x86DD
    protocol = 41

    def after_hop(self) -> V6:
        return replace(self, hop_limit=self.hop_limit - 1)

    def after_segment(self) -> V6:
        """Section 4.3.1.1 of RFC 8754, but for the hop limit."""
        return replace(self, segments_left=self.segments_left - 1, dst=self.entries[self.segments_left - 1])

    def without_srh(self) -> V6:
        return replace(self, entries=())

    def as_probe(self, mcds: bytes = EMPTY_MCDS) -> V6:
        return replace(self, options=bytes([0x32, len(mcds)]) + mcds)

    def __bytes__(self) -> bytes:
        next_header, rest = self.payload.protocol, bytes(self.payload)
        if self.entries:
            length = 2 * len(self.entries) + len(self.tlvs) // 8
            fields: dict[str, Any] = {"nh": next_header, "len": length, "segleft": self.segments_left}
            srh = bytearray(bytes(IPv6ExtHdrSegmentRouting(addresses=list(self.entries), **fields)))
            srh[5] = self.flags
            next_header, rest = 43, bytes(srh) + self.tlvs + rest
        if self.options:
            next_header, rest = 0, bytes([next_header, len(self.options) // 8]) + self.options + rest
        fields = {"hlim": self.hop_limit, "tc": self.dscp << 2, "fl": self.flow_label, "nh": next_header}
        return bytes(IPv6(src=self.src, dst=self.dst, **fields) / Raw(rest))


@dataclass(frozen=True)
class Mpls:
    # From the top down. All but the first have a TTL of 64.
    labels: tuple[int, ...]
    payload: Upper | V4 | V6
    top_ttl: int = 64

    ether_type = 0x8847

    def __bytes__(self) -> bytes:
        last = len(self.labels) - 1
        entries = (
            MPLS(label=label, s=int(place == last), ttl=64 if place else self.top_ttl)
            for place, label in enumerate(self.labels)
        )
        return b"".join(map(bytes, entries)) + bytes(self.payload)


PAYLOADS: tuple[V4 | V6, ...] = (V4(), V6())


def through(*segments: str, payload: Upper | V4 | V6 = UDP6, reduced: bool = False) -> V6:
    """At the first of these segments, with an SRH."""
    entries = segments[::-1]
    return V6(segments[0], payload, entries=entries[:-1] if reduced else entries, segments_left=len(segments) - 1)


def filler(size: int) -> bytes:
    """An experimental option or TLV that takes up this many bytes."""
    return bytes([0x1E, size - 2, *range(size - 2)])


def mcd(interface_id: int, load: int, tts: int) -> bytes:
    return (interface_id << 12 | load << 8 | tts).to_bytes(3, "big")


def pt_tlv(interface_id: int, load: int, seconds: int, nanoseconds: int, session: int = 0, sequence: int = 0) -> bytes:
    return struct.pack("!BBHIIHH", 128, 14, interface_id << 4 | load, seconds, nanoseconds, session, sequence)
