from dataclasses import replace
from itertools import product

import finsy
from segscope_ptf import base
from segscope_ptf.base import EAST, NORTH, Out, arriving, sid
from segscope_ptf.packets import DST6, PAYLOADS, V4, V6, Upper, filler, through, udp
from segscope_ptf.switch import entry, lpm, number, ternary

MAX_SEGMENTS = 6


class End(base.RouterTest):
    """End and End.X as full SIDs, at every place in every length of list."""

    def runTest(self):
        self.end("1", "0")
        self.end("1", "e", via=NORTH)
        for (own, role), payload, count in product([("0", EAST), ("e", NORTH)], PAYLOADS, range(1, MAX_SEGMENTS + 2)):
            entries = tuple(sid("2", str(place + 1)) for place in range(count))
            for left in range(1, count + 1):
                packet = V6(sid("1", own), payload, entries=entries, segments_left=left, tlvs=filler(8 * left))
                if count > MAX_SEGMENTS:
                    self.check_drop(packet, "headers_too_long")
                else:
                    self.check(packet, Out(role, packet.after_segment().after_hop()))


class NextCsid(base.RouterTest):
    def runTest(self):
        self.end("1", csids=1)
        self.end("1", "e", csids=2, via=NORTH)
        for (own, role), payload in product([(["1"], EAST), (["1", "e"], NORTH)], PAYLOADS):
            for count in range(1, 7 - len(own)):
                rest = ["2", "3", "4", "5", "6"][:count]
                for packet in (V6(sid(*own, *rest), payload), through(sid(*own, *rest), DST6, payload=payload)):
                    self.check(packet, Out(role, replace(packet, dst=sid(*rest)).after_hop()))
            used_up = through(sid(*own), sid("2", "3"), payload=payload, reduced=True)
            self.check(used_up, Out(role, used_up.after_segment().after_hop()))


class Psp(base.RouterTest):
    def runTest(self):
        self.end("1", csids=1, psp=1)
        for payload, options, count in product(PAYLOADS, [b"", filler(6)], range(1, MAX_SEGMENTS + 1)):
            packet = V6(
                sid("1"), payload, options=options, entries=(sid("2"),) * count, segments_left=1, tlvs=filler(8)
            )
            self.check(packet, Out(EAST, packet.after_segment().without_srh().after_hop()))
        early = through(sid("1"), sid("2"), DST6)
        self.check(early, Out(EAST, early.after_segment().after_hop()))


class Usp(base.RouterTest):
    def runTest(self):
        self.end("1", "a", usp=1)
        self.end("1", "b")
        echo_request = Upper(58, bytes([128, 0, 0, 0, 0, 1, 0, 1]))
        popped, kept = (through(sid("1", function), payload=echo_request) for function in "ab")
        self.send(popped)
        self.expect_punt(base.PUNT_LOCAL, popped.without_srh())
        self.send(kept)
        self.expect_punt(base.PUNT_LOCAL, kept)


class Decapsulation(base.RouterTest):
    """USD, and End.DT4, DT6 and DT46."""

    def runTest(self):
        self.end("1", "a", usd=1)
        self.end("1", "b", usd=1, via=NORTH)
        self.end("1", "c")
        for function in ("4", "6", "46"):
            self.local_sid(["1", function], f"end_dt{function}")
        accepts = {"a": (V4, V6), "b": (V4, V6), "c": (), "4": (V4,), "6": (V6,), "46": (V4, V6)}
        for (function, kinds), payload, count in product(accepts.items(), PAYLOADS, range(MAX_SEGMENTS + 1)):
            packet = V6(sid("1", function), payload, entries=(sid("1", function),) * count)
            if isinstance(payload, kinds):
                self.check(packet, Out(NORTH if function == "b" else EAST, payload.after_hop()))
            else:
                self.check_drop(packet, "upper_layer")
        self.check_drop(through(sid("1", "46"), DST6, payload=V4()), "segments_left")


class Refusals(base.RouterTest):
    def runTest(self):
        self.end("1", "0")
        self.local_sid(["1"], "unknown_sid")
        good = through(sid("1"), sid("2"), payload=V4())
        self.check_drop(replace(good, dst=sid("1", "77")), "unknown_sid")
        self.check_drop(replace(good, segments_left=3), "bad_srh")
        self.check_drop(replace(good, hop_limit=1), "hop_limit")
        self.check_drop(arriving(good)[:70], "malformed")


class SeveralSids(base.RouterTest):
    def runTest(self):
        self.end("1", csids=1)
        packet = through(sid(*"111111"), sid(*"112"))
        self.check(packet, Out(EAST, replace(packet.after_segment(), dst=sid("2")).after_hop()))
        key = finsy.P4TableEntry("my_sid", match=finsy.P4TableMatch(sid=lpm(f"{sid('1')}/48")))
        counts = [counter.packet_count for counter in self.switch.read(finsy.P4DirectCounterEntry(table_entry=key))]
        self.assertEqual(counts, [8])
        self.check_drop(through(sid(*"111111"), sid(*"1112")), "too_many_passes")


class Headend(base.RouterTest):
    """H.Encaps and H.Encaps.Red, with every length of SRH."""

    def steer(self, segment_list):
        for table, dst in (("policy_ipv4", "198.51.100.0/24"), ("policy_ipv6", "2001:db8:2::/48")):
            ports = (1000 + segment_list,) * 2
            match = {"dst": ternary(dst), "protocol": (17, 0xFF), "dst_port": ports, "dscp": (46, 0x3F)}
            action = {"segment_list": segment_list, "next_hop": base.NEXT_HOP_PORT + NORTH}
            self.switch.insert(entry(table, match, "steer", priority=1, **action))
        packets = [(V4(dscp=46), "192.0.2.1"), (V6(dscp=46), V6.src)]
        return [replace(packet, payload=udp(src, packet.dst, dport=ports[0])) for packet, src in packets]

    def check_steered(self, packet, outer):
        self.check(packet, Out(NORTH, replace(outer, payload=packet.after_hop()), any_flow_label=True))

    def runTest(self):
        lists = [(count, reduced) for reduced in (0, 1) for count in range(1, MAX_SEGMENTS + 1 + reduced)]
        for segment_list, (count, reduced) in enumerate(lists, 1):
            segments = [sid("3", str(place + 1)) for place in range(count)]
            outer = replace(through(*segments, reduced=bool(reduced)), src=base.ADDRESS, dscp=46)
            params = {"src": number(outer.src), "dst": number(outer.dst)}
            params |= {f"segment_{place}": number(segment) for place, segment in enumerate(outer.entries)}
            params |= {"segments_left": count - 1} if outer.entries else {}
            action = f"encaps_srh_{len(outer.entries)}" if outer.entries else "encaps"
            key = {"segment_list": segment_list}
            self.switch.insert(entry("segment_list", key, action, **params))
            packets = self.steer(segment_list)
            # Only a Tofino needs the tables of the later segments.
            if self.switch.is_tofino and len(outer.entries) > 1:
                self.check_drop(packets[0], "no_encapsulation")
            else:
                self.check_steered(packets[0], outer)
            for place, segment in list(enumerate(outer.entries))[1:]:
                self.switch.insert(entry(f"segment_{place}", key, f"set_segment_{place}", sid=number(segment)))
            for packet in packets:
                self.check_steered(packet, outer)
                other = replace(packet, dscp=0)
                self.check(other, Out(EAST, other.after_hop()))
        for packet in self.steer(99):
            self.check_drop(packet, "no_encapsulation")
