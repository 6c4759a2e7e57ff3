from dataclasses import replace
from itertools import product

import finsy
from segscope_ptf import base
from segscope_ptf.base import ADDRESS, EAST, NORTH, OUTSIDE, WEST, Out, arriving, sid
from segscope_ptf.packets import NOTHING, PAYLOADS, V4, V6, Upper, mcd, pt_tlv, through
from segscope_ptf.switch import DEADLINE, entry, number

SECONDS = 1_800_000_000


class Midpoint(base.RouterTest):
    needs = ("my_sid", "trace_interface")

    def runTest(self):
        nanoseconds, port = 987_654_321, {"port": self.ports[EAST]}
        self.stop_clock("tx", 0, nanoseconds)
        self.switch.insert(entry("trace_interface", port, "push_mcd", interface_id=1, shift=8))
        self.switch.insert(entry("trace_load", port, "set_load", load=13))
        self.end("1", csids=1)
        full = bytes(range(1, 37))
        for shift, payload in product(range(8, 23), PAYLOADS):
            self.switch.modify(entry("trace_interface", port, "push_mcd", interface_id=0xABC, shift=shift))
            times = range(nanoseconds, nanoseconds + self.switch.clock_play + 1)
            stacks = {mcd(0xABC, 13, time >> shift & 0xFF) + full[:33] for time in times}
            transit, endpoint = V6(sid("2"), payload), through(sid("1"), sid("2"), payload=payload)
            for before, after in ((transit, transit), (endpoint, endpoint.after_segment())):
                self.send(before.as_probe(full))
                allowed = [(EAST, Out(EAST, after.as_probe(stack).after_hop()).frame()) for stack in stacks]
                self.assertIn(self.receive(), allowed)

        # Neither an option of another length, nor a port without an ID, records anything.
        self.check(V6().as_probe(bytes(44)), Out(EAST, V6().as_probe(bytes(44)).after_hop()))
        self.route("3fff::/20", base.NEXT_HOP_PORT + NORTH)
        self.check(V6("3fff::1").as_probe(), Out(NORTH, V6("3fff::1").as_probe().after_hop()))


class WithClock(base.RouterTest):
    """Its clock is about to reach the next second."""

    needs = ("my_sid", "trace_interface")

    def setUp(self):
        super().setUp()
        self.stop_clock("tx", SECONDS, 999_999_500, elapsed=600)
        self.times = [(SECONDS + 1, 100 + play) for play in range(self.switch.clock_play + 1)]

    def expect_one_of(self, role, packet_at, any_flow_label=False):
        role_got, got = self.receive()
        time = next((t for t in self.times if pt_tlv(0, 0, *t)[4:12] in got), self.times[0])
        out = Out(role, packet_at(*time), any_flow_label)
        self.assertTrue(out.is_met_by(role_got, got), f"\n   got: {got.hex()}\nwanted: {out.frame().hex()}")


class Source(WithClock):
    def request(self, *segments, padding=b""):
        numbers = Upper(59, bytes([0x12, 0x34, 0x56, 0x78]) + padding)
        return replace(through(*segments, payload=numbers, reduced=len(segments) > 1), dscp=46, flow_label=0xABCDE)

    def check_probe(self, request, role, routed, interface_id, load):
        def probe(*time):
            tlv, rest = pt_tlv(interface_id, load, *time, 0x1234, 0x5678), Upper(59, request.payload.data[4:])
            return replace(routed.as_probe().after_hop(), tlvs=tlv, payload=rest)

        self.switch.packet_out(base.PROBE, arriving(request))
        self.expect_one_of(role, probe)

    def runTest(self):
        port = {"port": self.ports[EAST]}
        self.switch.insert(entry("trace_interface", port, "push_mcd", interface_id=0xABC, shift=16))
        self.switch.insert(entry("trace_load", port, "set_load", load=13))
        most = {"tofino": 2, "tofino2": 4}.get(self.switch.target, 6)
        for count, padding in product(range(1, most + 2), [b"", bytes(range(250))]):
            request = self.request(*[sid("2")] * count, padding=padding)
            self.check_probe(request, EAST, request, 0xABC, 13)

        # It first passes its own SIDs, whose PSP spares it. The port has no ID.
        self.end("1", csids=1, psp=1)
        self.end("1", "e", csids=2, psp=1, via=NORTH)
        for first in (sid("1", "e"), sid("1", "1", "1", "e")):
            request = self.request(first, sid("2"))
            self.check_probe(request, NORTH, request.after_segment(), 0, 0)

        self.route("3fff::/20", base.NEXT_HOP_PORT + OUTSIDE)
        self.switch.packet_out(base.PROBE, arriving(self.request("3fff::1")))
        self.expect_drop("edge_probe_out")
        sound = self.request(sid("2"))
        too_long = self.request(*[sid("2")] * (most + 2))
        for wrong in (too_long, sound.as_probe(), sound.without_srh(), through(sid("2")), V4()):
            self.switch.packet_out(base.PROBE, arriving(wrong))
            self.expect_drop("malformed")


class Sink(WithClock):
    def sink(self, function, collector, next_hop):
        self.local_sid(["1", function], "end_b6_tef", csids=2, segment_list=int(function), next_hop=next_hop)
        addresses = {"src": number(ADDRESS), "dst": number(collector)}
        self.switch.insert(entry("collector", {"segment_list": int(function)}, "to_collector", **addresses))

    def runTest(self):
        def exported(probe, collector):
            outer = replace(through(collector, payload=probe.after_hop()), src=ADDRESS, dscp=probe.dscp)
            return lambda *time: replace(outer, tlvs=pt_tlv(0x123, 5, *time))

        def probe(*segments):
            packet = through(*segments, payload=NOTHING).as_probe(bytes(range(1, 37)))
            return replace(packet, tlvs=pt_tlv(7, 8, 9, 10, 11, 12), dscp=46)

        arrival = {"ingress_port": self.ports[WEST]}
        self.switch.insert(entry("sink_interface", arrival, "set_sink_interface", interface_id=0x123))
        self.switch.insert(entry("sink_load", arrival, "set_sink_load", load=5))
        # The way to the collector has an ID, and records nothing all the same.
        self.switch.insert(entry("trace_interface", {"port": self.ports[EAST]}, "push_mcd", interface_id=1, shift=8))
        self.sink("7", "2001:db8:2::c", base.NEXT_HOP_PORT + EAST)
        self.end("1", csids=1)
        last, not_last = probe(sid("1", "7")), probe(sid("1", "7"), "3fff::1")
        cases = [(last, last), (not_last, not_last.after_segment())]
        cases += [(replace(last, dst=sid("1", "1", "7")), last)]
        for sent, inside in cases:
            self.send(sent)
            self.expect_one_of(EAST, exported(inside, "2001:db8:2::c"), any_flow_label=True)

        self.sink("8", ADDRESS, base.NEXT_HOP_CONTROLLER)
        self.send(probe(sid("1", "8")))
        punt = self.switch.packet_ins.get(timeout=DEADLINE)
        allowed = {bytes(exported(probe(sid("1", "8")), ADDRESS)(*time))[4:] for time in self.times}
        self.assertEqual(punt["reason"], base.PUNT_PROBE)
        self.assertIn(punt.payload[18:], allowed)

        ping = V6(sid("1", "7"), Upper(58, bytes(8)))
        self.send(ping)
        self.expect_punt(base.PUNT_LOCAL, ping)
        self.check_drop(V6(sid("1", "7"), V4()), "upper_layer")
        self.check_drop(last, "edge_sid", OUTSIDE)
        self.local_sid(["1", "9"], "end_b6_tef", csids=2, segment_list=9, next_hop=base.NEXT_HOP_PORT + EAST)
        self.check_drop(probe(sid("1", "9")), "no_encapsulation")


class NoProbeReachesTheCpu(base.RouterTest):
    needs = ("trace_interface",)

    def runTest(self):
        for reason, packet in (("hop_limit", V6(hop_limit=1)), ("no_route", V6("3fff::1"))):
            code = base.DROP_REASONS.index(reason) + 1
            report = {"port": self.switch.cpu_port, "reason": base.PUNT_DROPPED + code, "meter_index": 0}
            self.switch.insert(entry("icmp_error", {"drop": code}, "report", **report))
            self.check_drop(packet.as_probe(), reason)
            if self.switch.has("my_sid"):
                self.check_drop(replace(packet, payload=V6().as_probe()), reason)
            self.check_drop(packet, reason)
            punt = self.switch.packet_ins.get(timeout=DEADLINE)
            self.assertEqual((punt["reason"], punt.payload[14:]), (base.PUNT_DROPPED + code, bytes(packet)))


class PortCounters(base.RouterTest):
    needs = ("port_received",)

    def runTest(self):
        keys = {"sent": {"port": self.ports[EAST]}, "received": {"port": self.ports[WEST]}}
        entries = [entry(f"port_{way}", key, f"count_{way}") for way, key in keys.items()]
        self.switch.insert(*entries)
        packet = V6(payload=Upper(59, bytes(1000)))
        for _ in range(3):
            self.check(packet, Out(EAST, packet.after_hop()))
        for counted in entries:
            key = finsy.P4TableEntry(counted.table_id, match=counted.match)
            [cell] = self.switch.read(finsy.P4DirectCounterEntry(table_entry=key))
            # A chip also counts the FCS, and in egress the metadata in front of the frame.
            self.assertEqual(cell.packet_count, 3)
            self.assertTrue(1054 <= cell.byte_count / 3 <= 1054 + 40, cell.byte_count)
