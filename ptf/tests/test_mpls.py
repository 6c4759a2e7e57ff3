from itertools import product

import finsy
from segscope_ptf import base
from segscope_ptf.base import EAST, MONITOR, NORTH, OUTSIDE, Out
from segscope_ptf.packets import NOTHING, PAYLOADS, V4, V6, Mpls, Upper, udp
from segscope_ptf.switch import entry, ternary

OWN, SWAPPED, POPPED, SPREAD, DELIVERED = 16001, 16002, 16003, 16004, 16099
# Each tap label's clone session. The monitor of the first is local, and the last has none.
SESSIONS = {15009: 1, 16055: 2, 16066: 3, 16077: 4, 16088: 0}
ELI = 7


class Switching(base.RouterTest):
    needs = ("label",)

    def setUp(self):
        super().setUp()
        self.label(SWAPPED, {EAST: 30002})
        self.label(POPPED, {EAST: None})
        self.label(SPREAD, {EAST: 30004, NORTH: 40004})
        for label in (OWN, 0, 2):
            self.switch.insert(entry("local_label_1", {"label": label}, "own_label"))
        for label in (OWN, 0, 2, ELI, *SESSIONS):
            self.switch.insert(entry("label", {"label": label}, "switch_label", next_hop=base.NEXT_HOP_RECIRCULATE))
        for label, session in SESSIONS.items() if "tap_labels" in self.needs else ():
            self.tap_label(label, session)
            if session:
                self.labelled_monitor(session, [] if session == 1 else [16005, label])

    def swapped(self, below, payload):
        return Mpls((30002, *below), payload, top_ttl=63)


class SwapAndPop(Switching):
    """From one label to more than the parser reads, with and without the node's own on top."""

    def runTest(self):
        for own, depth, payload in product(
            [(), (OWN,), (0,), (2, OWN), (ELI, 99), (OWN, ELI, 99)], range(10), PAYLOADS
        ):
            below = tuple(range(100, 100 + depth))
            self.check(Mpls((*own, SWAPPED, *below), payload), Out(EAST, self.swapped(below, payload)))
            self.check(Mpls((*own, POPPED, *below), payload), Out(EAST, Mpls(below, payload) if below else payload))


class LastLabel(Switching):
    def runTest(self):
        for labels, payload in product([(OWN,), (0,), (2,), (OWN, OWN), (ELI, 99), (OWN, ELI, 99)], PAYLOADS):
            self.check(Mpls(labels, payload), Out(EAST, payload.after_hop()))


class Refused(Switching):
    def runTest(self):
        self.check_drop(Mpls((999,), V4()), "unknown_label")
        self.check_drop(Mpls((OWN, ELI), V4()), "malformed")
        self.check_drop(Mpls((SWAPPED,), V4()), "edge_label", OUTSIDE)
        for label in (SWAPPED, POPPED):
            self.check_drop(Mpls((label,), V4(), top_ttl=1), "hop_limit")
        for label in (OWN, POPPED):
            self.check_drop(Mpls((label,), Upper(0, bytes(50))), "not_ip")
        self.route("2001:db8:9::/48", base.NEXT_HOP_PORT + OUTSIDE)
        self.check_drop(Mpls((OWN,), V6("2001:db8:9::1", NOTHING).as_probe()), "edge_probe_out")


class Ecmp(Switching):
    def roles(self, packets):
        roles = set()
        for packet in packets:
            self.send(packet)
            role, got = self.receive()
            out = Mpls(({EAST: 30004, NORTH: 40004}[role], *packet.labels[1:]), packet.payload, top_ttl=63)
            self.assertEqual(got, Out(role, out).frame())
            roles.add(role)
        return len(roles)

    def runTest(self):
        flows = [V4(payload=udp("192.0.2.1", "198.51.100.1", sport=port)) for port in range(32)]
        self.assertEqual(self.roles(Mpls((SPREAD,), flow) for flow in flows), 2)
        self.assertEqual(self.roles(Mpls((SPREAD, label, 99), V4()) for label in range(100, 132)), 2)
        self.assertEqual(self.roles(Mpls((SPREAD, ELI, label), V4()) for label in range(100, 132)), 2)
        self.assertEqual(self.roles(Mpls((SPREAD, ELI, 100), flow) for flow in flows), 1)


class Headend(Switching):
    def runTest(self):
        for count, payload in product(range(1, 9), PAYLOADS):
            below = tuple(range(100, 99 + count))
            labels = {f"label_{place}": label for place, label in enumerate((SWAPPED, *below), 1)}
            table, dst = ("policy_ipv4", "198.51.100.0/24") if payload == V4() else ("policy_ipv6", "2001:db8:2::/48")
            entries = [
                entry("label_stack", {"segment_list": 1}, f"push_labels_{count}", **labels),
                entry(table, {"dst": ternary(dst)}, "steer", priority=1, segment_list=1, next_hop=SWAPPED),
            ]
            self.switch.insert(*entries)
            self.check(payload, Out(EAST, self.swapped(below, payload.after_hop())))
            self.switch.delete(*entries)


class Taps(Switching):
    """Section 2.3: one to four in a row, with and without labels below them."""

    needs = ("label", "tap_labels")

    def runTest(self):
        order = [*SESSIONS] * 2
        for own, first, count, rest, payload in product(
            [(), (OWN,)], range(5), range(1, 5), [(), (SWAPPED,)], PAYLOADS
        ):
            taps = order[first : first + count]
            copies = [Out(MONITOR, Mpls(rest, payload) if rest else payload) for tap in taps if SESSIONS[tap] == 1]
            copies += [Out(NORTH, Mpls((16005, tap, *rest), payload)) for tap in taps if SESSIONS[tap] > 1]
            original = self.swapped((), payload) if rest else payload.after_hop()
            self.check(Mpls((*own, *taps, *rest), payload), Out(EAST, original), *copies)


class MonitorNode(Switching):
    """The copy is delivered as it is, although a tap label of this node lies in it."""

    needs = ("label", "tap_labels")

    def runTest(self):
        self.switch.insert(entry("label", {"label": DELIVERED}, "pop_label", next_hop=base.NEXT_HOP_PORT + MONITOR))
        counted = entry("delivered", {"port": self.ports[MONITOR], "is_labelled": (1, 1)}, "count_delivered", 1)
        self.switch.insert(counted)
        for own, payload in product([(), (OWN,)], PAYLOADS):
            self.check(Mpls((*own, DELIVERED, 16055), payload), Out(MONITOR, Mpls((16055,), payload)))
            self.check(Mpls((*own, DELIVERED), payload, top_ttl=1), Out(MONITOR, payload))
        counted.action = None
        (counter,) = self.switch.read(finsy.P4DirectCounterEntry(table_entry=counted))
        self.assertEqual(counter.packet_count, 8)
