"""Packets built from the figures of the RFCs and of the MicroTap draft, apart from segscope's own encoders.

`figures.py NAME` writes the bytes of the function of that name to standard output. Most give a pcap file.
"""

import sys
from ipaddress import ip_address, ip_network
from struct import pack


def ip(text):
    return ip_address(text).packed


def u24(number):
    return number.to_bytes(3, "big")


def tlv(kind, *parts, pad=1):
    value = b"".join(parts)
    return pack("!HH", kind, len(value)) + value + bytes(-len(value) % pad)


def tlv4(kind, *parts):
    return tlv(kind, *parts, pad=4)


def prefix_bytes(text, unit=1):
    network = ip_network(text)
    return network.network_address.packed[: -(-network.prefixlen // (8 * unit)) * unit]


def length_of(text):
    return ip_network(text).prefixlen


def pcap(packets):
    raw_ip = 101
    records = (pack("<IIII", 0, 0, len(packet), len(packet)) + packet for packet in packets)
    return pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, raw_ip) + b"".join(records)


def ipv4(protocol, payload, src="10.0.0.1", dst="10.0.0.2"):
    return pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 0, 0, 1, protocol, 0) + ip(src) + ip(dst) + payload


# OSPF: RFC 2328, 5340, 7684, 8362, 8665, 8666 and 9513.

MICROTAP_OSPF = 32768
T_FLAG = 0x01


def lsa(kind, identifier, router, *body, age=1, sequence=0x80000001):
    body = b"".join(body)
    rest = bytearray(pack("!H4s4sIHH", kind, ip(identifier), ip(router), sequence, 0, 20 + len(body)) + body)
    c0 = c1 = 0
    for byte in rest:
        c0 = (c0 + byte) % 255
        c1 = (c1 + c0) % 255
    x = ((len(rest) - 15) * c0 - c1) % 255 or 255
    rest[14:16] = x, (-c0 - x) % 255 or 255
    return pack("!H", age) + rest


def ospf_update(version, area, lsas):
    body, authentication = pack("!I", len(lsas)) + b"".join(lsas), bytes(12 if version == 2 else 4)
    packet = pack("!BBH", version, 4, 12 + len(authentication) + len(body)) + ip("9.9.9.9") + ip(area)
    packet += authentication + body
    if version == 2:
        return ipv4(89, packet, dst="224.0.0.5")
    return pack("!IHBB", 6 << 28, len(packet), 89, 1) + ip("fe80::1") + ip("ff02::5") + packet


def router_information(name, first_label):
    return tlv4(7, name), tlv4(8, b"\0"), tlv4(9, u24(8000), b"\0", tlv4(1, u24(first_label)))


def ospfv2(anycast=False):
    """a - b - c in area 5. c borders on the backbone, and b's second Extended Prefix TLV is cut short."""
    a, b, c, far = "1.1.1.1", "2.2.2.2", "3.3.3.3", "4.4.4.4"

    def router(own, neighbors):
        links = [ip(other) + ip(own) + pack("!BBH", 1, 0, 10) for other in neighbors]
        stubs = ["1.0.0.9", own] if anycast else [own]
        links += [ip(stub) + ip("255.255.255.255") + pack("!BBH", 3, 0, 0) for stub in stubs]
        return lsa(1, own, own, pack("!BBH", 0, 0, len(links)), *links)

    def extended(prefix, route_type, *sub_tlvs, flags=0x40):
        return tlv4(1, pack("!BBBB", route_type, length_of(prefix), 0, flags), prefix_bytes(prefix, 4), *sub_tlvs)

    def sid(kind, flags, index, algorithm=0):
        return tlv4(kind, pack("!BBBBI", flags, 0, 0, algorithm, index))

    def summary(kind, prefix, router, metric, flags=0, **more):
        network, rest = ip_network(prefix), bytes(8 if kind == 5 else 0)
        body = network.netmask.packed + bytes([flags]) + u24(metric) + rest
        return lsa(kind, str(network.network_address), router, body, **more)

    lsas = [router(a, [b]), router(b, [a, c]), router(c, [b])]
    for own, name, first in (a, b"a", 16000), (b, b"b", 20000), (c, b"c", 30000):
        lsas.append(lsa(10, "4.0.0.0", own, *router_information(name, first)))
    if anycast:
        lsas += [lsa(10, "7.0.0.0", own, extended("1.0.0.9/32", 1, sid(2, 0, 9), flags=0)) for own in (a, b, c)]
    lsas += [
        lsa(10, "7.0.0.1", a, extended("1.1.1.1/32", 1, sid(2, 0, 1), sid(2, 0, 901, algorithm=1))),
        lsa(10, "7.0.0.1", b, tlv4(1, b"\1\x20"), extended("2.2.2.2/32", 1, sid(2, T_FLAG, 2))),
        lsa(10, "7.0.0.1", c, extended("3.3.3.3/32", 1, tlv4(2, b"short"), sid(2, 0, 3), sid(MICROTAP_OSPF, 0, 77))),
        # From beyond the area. Its SID has the NP flag, since c is not its last hop.
        summary(3, "4.4.4.4/32", c, 25),
        lsa(10, "7.0.0.2", c, extended("4.4.4.4/32", 3, sid(2, 0x40, 4))),
        # A way inside the area wins, however long.
        summary(3, "1.1.1.1/32", c, 1),
        summary(3, "10.8.0.0/16", c, 0xFFFFFF),
        summary(3, "10.9.0.0/16", c, 1),
        lsa(4, far, c, bytes(5), u24(25)),
        summary(5, "198.51.100.0/24", far, 100),
        summary(5, "198.51.100.0/24", b, 1, flags=0x80),
        lsa(11, "7.0.0.1", far, extended("198.51.100.0/24", 5, sid(2, 0, 5))),
        # Of type 2, the whole way to the far router breaks the tie: 10 and 90 by a, or 10 and 25 by c.
        lsa(4, far, a, bytes(5), u24(90)),
        summary(5, "203.0.113.0/24", far, 7, flags=0x80),
    ]
    flushed = [summary(3, "10.9.0.0/16", c, 1, age=3600)]
    return pcap([ospf_update(2, "0.0.0.5", lsas), ospf_update(2, "0.0.0.5", flushed)])


def ospfv3():
    """a - b point-to-point, and b with c on a LAN whose designated router is c. All in extended LSAs."""
    a, b, c = "1.1.1.1", "2.2.2.2", "3.3.3.3"
    options = b"\0\0\0\x13"

    def structure(kind, function=16):
        return tlv4(kind, bytes([32, 16, function, 80 - function]))

    def link(kind, metric, interface, far_interface, far_router, *sub_tlvs):
        return tlv4(1, pack("!BBHII", kind, 0, metric, interface, far_interface), ip(far_router), *sub_tlvs)

    def end_x(kind, sid, neighbor=b""):
        return tlv4(kind, pack("!HBBBBH", 52, 0, 0, 0, 0, 0), neighbor, ip(sid), structure(30))

    def prefix(kind, text, metric, *sub_tlvs):
        return tlv4(kind, pack("!IBBH", metric, length_of(text), 0, 0), prefix_bytes(text, 4), *sub_tlvs)

    def sid(kind, flags, index):
        return tlv4(kind, pack("!BBHI", flags, 0, 0, index))

    def end(behavior, address, function=16):
        return tlv4(1, pack("!BBH", 0, 0, behavior), ip(address), structure(10, function))

    to_b = link(1, 10, 1, 1, b, tlv4(5, b"\x60\0\0\0", u24(15001)), end_x(31, "fc00:0:1:e001::"))
    from_c = link(2, 5, 7, 7, c, tlv4(6, b"\x60\0\0\0", ip(b), u24(15003)), end_x(32, "fc00:0:3:e002::", ip(b)))
    lsas = [
        lsa(0xA021, "0.0.0.0", a, options, to_b),
        # a sends the plain LSAs too.
        lsa(0x2001, "0.0.0.0", a, options, to_b[4:20]),
        lsa(0x2009, "0.0.0.0", a, pack("!HHI", 1, 0x2001, 0), ip(a), pack("!BBH", 128, 0, 0), ip("2001:db8::1")),
        lsa(
            0xA021, "0.0.0.0", b, options, link(1, 10, 1, 1, a), link(2, 7, 2, 7, c, tlv4(5, b"\x60\0\0\0", u24(15002)))
        ),
        lsa(0xA021, "0.0.0.0", c, options, from_c),
        lsa(0xA022, "0.0.0.7", c, options, tlv4(2, ip(b), ip(c))),
        lsa(0xA029, "0.0.0.7", c, pack("!HHI", 0, 0xA022, 7), ip(c), prefix(6, "2001:db8:23::/64", 0)),
        lsa(0xA023, "0.0.0.1", c, prefix(3, "2001:db8::4/128", 20, sid(4, 0x40, 4))),
        lsa(0xC025, "0.0.0.1", c, prefix(5, "2001:db8:ee::/48", 30)),
    ]
    for number, (own, name, first) in enumerate([(a, b"a", 16000), (b, b"b", 20000), (c, b"c", 30000)], 1):
        tap = [sid(MICROTAP_OSPF, 0, 77)] if own == c else []
        loopback = prefix(6, f"2001:db8::{number}/128", 0, sid(4, T_FLAG if own == b else 0, number), *tap)
        sids = [end(43, f"fc00:0:{number}::", 0)] + (
            [end(0x8002, "fc00:0:3:777::"), end(43, "fc00:0:9::")] if tap else []
        )
        locator = tlv4(1, pack("!BBBBI", 1, 0, 48, 0, 1), prefix_bytes(f"fc00:0:{number}::/48", 4), *sids)
        lsas += [
            lsa(0xA00C, "0.0.0.0", own, *router_information(name, first), tlv4(20, bytes(4))),
            lsa(0xA029, "0.0.0.0", own, pack("!HHI", 0, 0xA021, 0), ip(own), loopback),
            lsa(0xA02A, "0.0.0.0", own, locator),
        ]
    return pcap([ospf_update(3, "0.0.0.0", lsas)])


# BGP: RFC 4271, 4760, 8277, 8669, 9085, 9294, 9351, 9514 and 9552.

MICROTAP_LS = 65000
MICROTAP_BGP = 250
LINK_STATE = pack("!HB", 16388, 71)
LABELLED = pack("!HB", 1, 4)


def attribute(flags, kind, *parts):
    value = b"".join(parts)
    return pack("!BBH", flags | 0x10, kind, len(value)) + value


def message(kind, body):
    return b"\xff" * 16 + pack("!HB", 19 + len(body), kind) + body


def update(*attributes):
    return message(2, pack("!HH", 0, len(b"".join(attributes))) + b"".join(attributes))


def reach(family, nlri, *more, origin=b"\0", next_hop="10.0.0.1"):
    routes = attribute(0x80, 14, family, b"\4", ip(next_hop), b"\0", nlri)
    return update(attribute(0x40, 1, origin), attribute(0x40, 2), routes, *more)


def tcp(stream):
    """Cut across its messages, with its numbers wrapping, and with segments that come twice, late or overlapping."""
    first, size = 0xFFFFFF00, 97

    def segment(at, data, flags=0x10):
        return ipv4(6, pack("!HHIIBBHHH", 179, 40000, (first + at) % 2**32, 0, 0x50, flags, 0, 0, 0) + data)

    segments = [segment(at, stream[at : at + size]) for at in range(0, len(stream), size)]
    segments[1], segments[2] = segments[2], segments[1]
    return pcap([segment(-1, b"", 0x12), *segments, segments[0], segment(50, stream[50:150])])


def node(kind, number):
    return tlv(kind, tlv(512, pack("!I", 65000)), tlv(515, number.to_bytes(6, "big")))


def nlri(kind, number, *descriptors):
    return tlv(kind, pack("!BQ", 2, 0), node(256, number), *descriptors)


def ls(route, *tlvs, **more):
    return reach(LINK_STATE, route, attribute(0x80, 29, *tlvs), **more)


def ls_prefix(number, text):
    return nlri(4 if ":" in text else 3, number, tlv(265, bytes([length_of(text)]), prefix_bytes(text)))


def ls_sid(kind, flags, index, algorithm=0, enterprise=b""):
    return tlv(kind, enterprise, pack("!BBHI", flags, algorithm, 0, index))


def ls_locator(flags, algorithm):
    return tlv(1162, pack("!BBHI", flags, algorithm, 0, 0))


def ls_srv6_sid(number, address, behavior, algorithm, function=16):
    attributes = tlv(1250, pack("!HBB", behavior, 0, algorithm)), tlv(1252, bytes([32, 16, function, 80 - function]))
    return ls(nlri(6, number, tlv(518, ip(address))), *attributes)


def triangle():
    """r1, r2 and r3, each link of metric 10. r1-r3 is slow and has the colour 33, and r1-r2 has a high TE metric."""
    definitions = {
        # Algorithm 128: r1 wants the IGP metric, but r2 has a higher priority, and wants the delay.
        1: [tlv(1039, bytes([128, 0, 0, 100])), tlv(1039, bytes([129, 0, 0, 7]))],
        2: [tlv(1039, bytes([128, 1, 0, 200])), tlv(1039, bytes([130, 0, 0, 1]), tlv(1040, pack("!II", 0, 2)))],
        # Algorithm 129: the priorities tie, so the higher system ID wins. 131 excludes a shared risk.
        3: [tlv(1039, bytes([129, 2, 0, 7])), tlv(1039, bytes([131, 0, 0, 1]), tlv(1045, pack("!I", 5)))],
    }
    messages = []
    for own in 1, 2, 3:
        srgb = tlv(1034, b"\xc0\0", u24(8000), tlv(1161, u24(10000 * own + 6000)))
        algorithms = tlv(1035, bytes([0, 128, 129, 130, 131]))
        messages.append(ls(nlri(1, own), tlv(1026, b"r%d" % own), srgb, algorithms, *definitions[own]))
        sids = [ls_sid(1158, 0x40 | (T_FLAG if own == 2 else 0), own)]
        sids += [ls_sid(1158, 0x40, 100 * (algorithm - 127) + own, algorithm) for algorithm in (128, 129, 130, 131)]
        if own == 3:
            sids += [ls_sid(MICROTAP_LS, 0, 77), ls_sid(MICROTAP_LS, 0, 78, enterprise=pack("!I", 32473))]
        messages.append(ls(ls_prefix(own, f"192.0.2.{own}/32"), tlv(1155, pack("!I", 0)), *sids))
        for block, algorithm in (0, 0), (0x80, 128):
            locator = ls_locator(0x40 if own == 2 else 0, algorithm)
            messages.append(ls(ls_prefix(own, f"fc00:{block:x}:{own}::/48"), locator))
            messages.append(ls_srv6_sid(own, f"fc00:{block:x}:{own}::", 47, algorithm, function=0))
        for other in {1, 2, 3} - {own}:
            delay = 9000 if own + other == 4 else 100
            flex = [tlv(1115, pack("!II", delay, 9999)), tlv(1092, pack("!I", 500 if own + other == 3 else 20))]
            flex += [tlv(1173, pack("!II", 0, 2))] if own + other == 4 else []
            # What is said to RSVP-TE does not count.
            for_others = tlv(1122, bytes([4, 0, 0, 0]), b"\x80\0\0\0", tlv(1115, pack("!II", 1, 1)))
            end_x = tlv(
                1106, pack("!HBBBB", 52, 0, 0, 0, 0), ip(f"fc00:0:{own}:e00{other}::"), tlv(1252, b"\x20\x10\x10\x40")
            )
            sids = tlv(1099, b"\x31\0\0\0", u24(15000 + other)), end_x
            for_us = tlv(1122, bytes([4, 0, 0, 0]), b"\x10\0\0\0", *flex)
            messages.append(ls(nlri(2, own, node(257, other)), tlv(1095, u24(10)), *sids, for_others, for_us))
    return messages + [ls_srv6_sid(3, "fc00:0:3:777::", 0x8002, 0), ls_srv6_sid(3, "fc00:80:3:888::", 0x8002, 128)]


def bgp_ls():
    return tcp(b"".join(triangle()))


def bgp_ls_withdrawn():
    gone = nlri(2, 1, node(257, 3)) + nlri(6, 3, tlv(518, ip("fc00:0:3:777::")))
    return tcp(b"".join(triangle()) + update(attribute(0x80, 15, LINK_STATE, gone)))


def bgp_ls_faults():
    """Each update offers 10.N.0.0/16 at r3 with the index 50N, and has one fault."""

    def offer(number, *before, **more):
        return ls(ls_prefix(3, f"10.{number}.0.0/16"), ls_sid(1158, 0, 500 + number), *before, **more)

    bad_nlri = tlv(3, pack("!BQ", 2, 0), node(256, 3), tlv(265, b"\x21", bytes(5)))
    faults = [
        offer(1, tlv(MICROTAP_LS, b"short")),
        offer(2, pack("!HH", 1155, 400)),
        offer(3),
        offer(3, origin=b"\x09"),
        ls(bad_nlri + ls_prefix(3, "10.4.0.0/16"), ls_sid(1158, 0, 504)),
        ls(ls_prefix(3, "10.5.0.0/16"), ls_sid(1158, 0, 505, algorithm=140)),
        # No fault, but a mapping server's range, which is no route.
        ls(ls_prefix(3, "10.6.0.0/16"), tlv(1159, pack("!BBH", 0, 0, 9), ls_sid(1158, 0, 506))),
    ]
    return tcp(b"".join(triangle() + faults))


def bgp_prefix_sids():
    def route(number, *tlvs):
        address = f"198.51.100.{number}"
        nlri = bytes([24 + 32]) + u24(3 << 4 | 1) + ip(address)
        return reach(LABELLED, nlri, attribute(0xC0, 40, *tlvs), next_hop=address)

    def part(kind, value):
        return pack("!BH", kind, len(value)) + value

    def index(kind, value):
        return part(kind, pack("!BHI", 0, 0, value))

    def srgb(flags):
        return part(3, pack("!H", flags) + u24(16000) + u24(100) + u24(40000) + u24(900))

    routes = [
        route(1, index(1, 101), srgb(T_FLAG), index(MICROTAP_BGP, 177), part(99, b"unknown")),
        route(2, index(1, 2), index(1, 222), srgb(0), part(MICROTAP_BGP, b"short")),
        route(3, part(1, b"too long for an index"), srgb(0)),
        route(4, index(1, 4), part(5, b"\0\1\0\x30")),
    ]
    return tcp(b"".join(routes))


# PCEP: RFC 5440, 8231, 8408 and 9603.


def ospf_with_invalid_sids(version):
    """a - b. Of a's prefixes, the first has a sound SID, the second two, and the others one with only V or only L."""
    a, b = "1.1.1.1", "2.2.2.2"
    prefix_sid, adj_sid = (2, 2) if version == 2 else (4, 5)
    flags_and_indexes = [[(0, 1)], [(0, 2), (0, 3)], [(0x08, 4)], [(0x04, 5)]]
    sids = [[tlv4(prefix_sid, pack("!BBHI", flags, 0, 0, index)) for flags, index in it] for it in flags_and_indexes]
    labels = [tlv4(adj_sid, bytes([flags, 0, 0, 0]), u24(label)) for flags, label in [(0x40, 15001), (0x60, 15002)]]
    if version == 2:
        stubs = [ip(f"10.0.0.{n}") + ip("255.255.255.255") + pack("!BBH", 3, 0, 0) for n in range(4)]
        prefixes = [tlv4(1, pack("!BBBB", 1, 32, 0, 0x40), ip(f"10.0.0.{n}"), *it) for n, it in enumerate(sids)]
        lsas = [
            lsa(1, a, a, pack("!BBH", 0, 0, 5), ip(b) + ip(a) + pack("!BBH", 1, 0, 10), *stubs),
            lsa(1, b, b, pack("!BBH", 0, 0, 1), ip(a) + ip(b) + pack("!BBH", 1, 0, 10)),
            lsa(10, "7.0.0.1", a, *prefixes),
            lsa(10, "8.0.0.1", a, tlv4(1, pack("!I", 1 << 24), ip(b), ip(a), *labels)),
        ]
    else:
        link, options = pack("!BBHII", 1, 0, 10, 1, 1), b"\0\0\0\x13"
        prefixes = [tlv4(6, pack("!IBBH", 0, 128, 0, 0), ip(f"2001:db8::{n}"), *it) for n, it in enumerate(sids)]
        lsas = [
            lsa(0xA021, "0.0.0.0", a, options, tlv4(1, link, ip(b), *labels)),
            lsa(0xA021, "0.0.0.0", b, options, tlv4(1, link, ip(a))),
            lsa(0xA029, "0.0.0.0", a, pack("!HHI", 0, 0xA021, 0), ip(a), *prefixes),
        ]
    return pcap([ospf_update(version, "0.0.0.0", lsas)])


def ospfv2_with_invalid_sids():
    return ospf_with_invalid_sids(2)


def ospfv3_with_invalid_sids():
    return ospf_with_invalid_sids(3)


def ospfv2_with_anycast():
    return ospfv2(anycast=True)


def pcep(kind, *objects):
    # RFC 8231 section 7: the LSP and SRP objects have no P flag.
    body = b"".join(
        pack("!BBH", cls, 0x10 if cls in (32, 33) else 0x12, 4 + len(value)) + value for cls, value in objects
    )
    return pack("!BBH", 0x20, kind, 4 + len(body)) + body


def srv6_ero(*sids):
    return b"".join(pack("!BBHHH", 40, 24, 0x002, 0, 0xFFFF) + ip(sid) for sid in sids)


def pcep_srv6_headend():
    """It can impose two SIDs, and delegates the path `six`. Its second report has a subobject of length 0."""
    types = tlv4(34, b"\0\0\0\1\3\0\0\0", tlv4(27, bytes(4), bytes([41, 9, 44, 2])))
    identifiers = tlv4(19, ip("2001:db8::1"), bytes(20), ip("2001:db8::4"))
    six = (32, pack("!I", 5 << 12 | 0x19) + tlv4(17, b"six") + identifiers), (7, srv6_ero("fc00:0:4::"))
    broken = (32, pack("!I", 6 << 12 | 0x19) + tlv4(17, b"broken")), (7, bytes([40, 0, 0, 0]))
    opening = pcep(1, (1, bytes([0x20, 30, 120, 1]) + tlv4(16, pack("!I", 5)) + types))
    return opening + pcep(2) + pcep(10, *broken, *six) + pcep(10, (32, bytes(4)), (7, b""))


def pcep_srv6_update():
    srp = pack("!II", 0, 1) + tlv4(28, b"\0\0\0\3")
    return pcep(11, (33, srp), (32, pack("!I", 5 << 12 | 0x09)), (7, srv6_ero("fc00:0:2:777:4::")))


if __name__ == "__main__":
    sys.stdout.buffer.write(globals()[sys.argv[1]]())
