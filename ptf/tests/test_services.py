from dataclasses import replace
from itertools import product

import finsy
from segscope_ptf import base
from segscope_ptf.base import ADDRESS, EAST, NEXT_HOP_PORT, NORTH, OUTSIDE, UNCABLED, Out, sid
from segscope_ptf.packets import DST4, DST6, PAYLOADS, SRC4, V4, V6, Mpls, Upper, through, udp
from segscope_ptf.switch import entry, lpm, number

RED, BLUE, CIRCUIT, PATH, BINDING = range(1, 6)
SRV6_LIST, LABEL_LIST = 7, 8
DATA, TEST_PACKET = V4(), V4(DST4, udp(SRC4, DST4, dport=862))
FRAME = base.frame(0x02_00_00_00_09_09, 0x02_00_00_00_08_08, 0x0806, bytes(range(46)))


class Services(base.RouterTest):
    """UNCABLED is a customer's port here. The VRFs have the global table's addresses, at other ports."""

    needs = ("binding", "my_sid", "label")

    def setUp(self):
        super().setUp()
        self.switch.insert(
            entry("segment_list", {"segment_list": SRV6_LIST}, "encaps", src=number(ADDRESS), dst=number(sid("2"))),
            entry("label_stack", {"segment_list": LABEL_LIST}, "push_labels_2", label_1=16002, label_2=15600),
        )
        self.label(16002, {EAST: 30002})

    def vrf_routes(self, local_id, action, **params):
        for table, prefix in (("vrf_route_ipv4", f"{DST4}/32"), ("vrf_route_ipv6", f"{DST6}/128")):
            self.switch.insert(entry(table, {"local_id": local_id, "dst": lpm(prefix)}, action, **params))

    def customer(self, action, **params):
        self.switch.insert(entry("ingress_port", {"port": self.ports[UNCABLED]}, action, ecmp_salt=7, **params))

    def count(self, counter, local_id):
        return self.switch.read(finsy.P4CounterEntry(counter, index=local_id))[0].packet_count


class IntoAVrf(Services):
    def runTest(self):
        self.customer("from_vrf", local_id=RED)
        self.vrf_routes(BLUE, "set_next_hop", next_hop=NEXT_HOP_PORT + NORTH)
        for packet in PAYLOADS:
            self.check_drop(packet, "no_route", UNCABLED)
        self.vrf_routes(RED, "to_service", segment_list=SRV6_LIST, next_hop=NEXT_HOP_PORT + EAST)
        self.switch.insert(entry("counted_list", {"segment_list": SRV6_LIST}, "count_list", local_id=RED))
        before = self.count("data_sent", RED)
        for packet in (*PAYLOADS, TEST_PACKET):
            self.check(packet, Out(EAST, V6(sid("2"), packet.after_hop(), src=ADDRESS), True), role=UNCABLED)
        self.assertEqual(self.count("data_sent", RED), before + 2)
        self.switch.packet_out(base.ROUTE_IN_VRF, base.arriving(V4()), BLUE)
        self.expect(Out(NORTH, V4().after_hop()))


class OutOfAVrf(Services):
    def runTest(self):
        for local_id, role in ((RED, OUTSIDE), (BLUE, NORTH)):
            self.vrf_routes(local_id, "set_next_hop", next_hop=NEXT_HOP_PORT + role)
            self.switch.insert(entry("local_label_1", {"label": 15500 + local_id}, "vrf_label", local_id=local_id))
            for versions in ("4", "6", "46"):
                self.local_sid(["1", f"{local_id}{versions}"], f"end_dt{versions}_vrf", local_id=local_id)
            before = self.count("data_received", local_id)
            for packet, versions in product((DATA, V6(payload=Upper(59, bytes(8)))), ("4", "6", "46")):
                outer = V6(sid("1", f"{local_id}{versions}"), packet)
                if ("4" if packet is DATA else "6") in versions:
                    self.check(outer, Out(role, packet.after_hop()))
                    self.check(Mpls((15500 + local_id,), packet), Out(role, packet.after_hop()))
                else:
                    self.check_drop(outer, "upper_layer")
            self.assertEqual(self.count("data_received", local_id), before + 10)
        self.check_drop(through(sid("1", "146"), DST6, payload=V4()), "segments_left")
        self.check_drop(Mpls((15501, 16002), V4()), "malformed")


class Srv6Circuit(Services):
    def runTest(self):
        self.customer("from_circuit", segment_list=SRV6_LIST, next_hop=NEXT_HOP_PORT + EAST, control_word=0)
        self.local_sid(["1", "d"], "end_dx2", local_id=CIRCUIT, next_hop=NEXT_HOP_PORT + OUTSIDE)
        for frame in (FRAME, base.arriving(V4(ttl=1)), base.arriving(through(sid("1"), DST6))):
            self.check(frame, Out(EAST, V6(sid("2"), Upper(143, frame), src=ADDRESS), True), role=UNCABLED)
            self.check(V6(sid("1", "d"), Upper(143, frame)), Out(OUTSIDE, frame))
        self.check_drop(V6(sid("1", "d"), V4()), "upper_layer")


class LabelledCircuit(Services):
    def runTest(self):
        self.customer("from_circuit", segment_list=LABEL_LIST, next_hop=16002, control_word=1)
        params = {"local_id": CIRCUIT, "next_hop": NEXT_HOP_PORT + OUTSIDE}
        self.switch.insert(entry("local_label_1", {"label": 15503}, "circuit_label", **params))
        for frame in (FRAME, base.arriving(V4(ttl=1))):
            with_word = Upper(0, bytes(4) + frame)
            self.check(frame, Out(EAST, Mpls((30002, 15600), with_word, top_ttl=63)), role=UNCABLED)
            self.check(Mpls((15503,), with_word), Out(OUTSIDE, frame))
        self.send(Mpls((15503,), TEST_PACKET, top_ttl=1))
        self.expect_punt(base.PUNT_STAMP, Mpls((15503,), TEST_PACKET, top_ttl=1))


class PathSegment(Services):
    def runTest(self):
        self.local_sid(["1", "e"], "end_psid", csids=2, local_id=PATH)
        self.switch.insert(entry("local_label_1", {"label": 15504}, "path_label", local_id=PATH))
        before = self.count("data_received", PATH)
        for packet in (V6(sid("1", "e"), DATA), Mpls((15504,), DATA)):
            self.check(packet, Out(EAST, DATA.after_hop()))
        self.assertEqual(self.count("data_received", PATH), before + 2)


class Binding(Services):
    def runTest(self):
        self.local_sid(["1", "b"], "end_b6_encaps", csids=2, local_id=BINDING)
        packet = through(sid("1", "b"), DST6, payload=DATA)
        self.check_drop(packet, "no_route")
        self.switch.insert(
            entry("binding", {"local_id": BINDING}, "bind", 1, segment_list=SRV6_LIST, next_hop=NEXT_HOP_PORT + EAST)
        )
        # RFC 8986 section 4.13.
        self.check(packet, Out(EAST, V6(sid("2"), packet.after_segment().after_hop(), src=ADDRESS), True))

        self.switch.insert(
            entry("local_label_1", {"label": 15505}, "binding_label", local_id=9),
            entry("binding", {"local_id": 9}, "bind", 1, segment_list=9, next_hop=base.NEXT_HOP_RECIRCULATE),
            entry("label_stack", {"segment_list": 9}, "bind_labels_2", label_1=16002, label_2=16003),
        )
        self.check(Mpls((15505, 77), DATA), Out(EAST, Mpls((30002, 16003, 77), DATA, top_ttl=63)))


class WeightedLists(Services):
    def runTest(self):
        for half, role in ((0, EAST), (0x80, NORTH)):
            params = {"segment_list": SRV6_LIST, "next_hop": NEXT_HOP_PORT + role}
            self.switch.insert(entry("policy_ipv4", {"flow": (half, 0x80)}, "steer", 1, **params))
        roles = []
        for port in [*range(1000, 1032)] * 2:
            packet = replace(DATA, payload=udp(SRC4, DST4, sport=port))
            self.send(packet)
            role, got = self.receive()
            self.assertTrue(Out(role, V6(sid("2"), packet.after_hop(), src=ADDRESS), True).is_met_by(role, got))
            roles.append(role)
        self.assertEqual((set(roles), roles[:32]), ({EAST, NORTH}, roles[32:]))
