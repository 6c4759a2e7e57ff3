from dataclasses import replace
from itertools import product

from segscope_ptf import base
from segscope_ptf.base import EAST, MONITOR, NORTH, Out, sid
from segscope_ptf.packets import DST6, NOTHING, O_FLAG, PAYLOADS, V4, V6, mcd, through
from segscope_ptf.switch import entry

# Each TID's clone session. The monitor of "d" is local, and "50" has none.
SESSIONS = {"d": 1, "5a": 2, "5b": 3, "5c": 4, "50": 0}


class Tapping(base.RouterTest):
    needs = ("my_sid", "tap_copy")

    def setUp(self):
        super().setUp()
        for tid, session in SESSIONS.items():
            if session:
                self.monitor(session, None if tid == "d" else sid("5", tid))
            self.local_sid(["1", tid], "end_tap", csids=2, monitor=session)
            self.local_sid([tid], "end_tap", csids=1, monitor=session)
            self.local_sid(["f", tid], "end_tap", csids=0, monitor=session)
            self.route(f"{sid(tid)}/48", base.NEXT_HOP_RECIRCULATE)
            for place in range(2, 6):
                self.switch.insert(entry(f"tid_{place}", {"tid": int(tid, 16)}, f"tap_csid_{place}", monitor=session))

    def copies(self, packet, tids):
        copy = packet.after_hop()
        local = [Out(MONITOR, copy) for tid in tids if tid == "d"]
        remote = [V6(sid("5", tid), copy, src=base.ADDRESS) for tid in tids if SESSIONS[tid] > 1]
        return local + [Out(NORTH, outer, any_flow_label=True) for outer in remote]


class FullSid(Tapping):
    """End.TAP and End.TAP.X, by sections 2.4.3 and 2.4.4."""

    def runTest(self):
        for tid, payload, count in product(SESSIONS, PAYLOADS, range(1, 8)):
            packet = through(sid("f", tid), *[sid("2")] * count, payload=payload, reduced=True)
            if count > 6:
                self.check_drop(packet, "headers_too_long")
            else:
                self.check(packet, Out(EAST, packet.after_segment().after_hop()), *self.copies(packet, [tid]))


class Adjacent(Tapping):
    """One to four TIDs as C-SIDs, with and without the node's own in front."""

    def runTest(self):
        order = [*SESSIONS] * 2
        for node, first, count, payload in product([["1"], []], range(5), range(1, 5), PAYLOADS):
            tids = order[first : first + count]
            packet = V6(sid(*node, *tids, "2"), payload)
            self.check(packet, Out(EAST, replace(packet, dst=sid("2")).after_hop()), *self.copies(packet, tids))
            packet = through(sid(*node, *tids), DST6, payload=payload)
            self.check(packet, Out(EAST, packet.after_segment().after_hop()), *self.copies(packet, tids))


class NoCopy(Tapping):
    def runTest(self):
        self.check_drop(V6(sid("1", "5a"), V4()), "tap_is_last")
        self.check_drop(V6(sid("1", "5a", "d", "2"), V4(), hop_limit=1), "hop_limit")


class MonitorNode(Tapping):
    """The copy is delivered as it is, although it is addressed to a tap SID of this node."""

    def runTest(self):
        self.local_sid(["1", "99"], "end_tap_deliver", next_hop=base.NEXT_HOP_PORT + MONITOR)
        for payload in PAYLOADS:
            copy = V6(sid("1", "5a", "2"), payload)
            for tapped in (copy, copy.as_probe()):
                self.check(V6(sid("1", "99"), tapped), Out(MONITOR, tapped))
                self.check(through(sid("1", "99"), payload=tapped), Out(MONITOR, tapped))


class AllAtOnce(Tapping):
    """Taps, the O-flag and Path Tracing each happen once."""

    needs = ("tap_copy", "trace_interface", "o_flag_list")

    def runTest(self):
        self.stop_clock("tx", 0, 0x42 << 16)
        for role in (EAST, NORTH):
            self.switch.insert(
                entry("trace_interface", {"port": self.ports[role]}, "push_mcd", interface_id=9, shift=16)
            )
        for tids in (["5a"], ["5a", "d", "5b", "5c"]):
            packet = replace(through(sid("1", *tids), DST6, payload=NOTHING), flags=O_FLAG).as_probe()
            forwarded = packet.after_segment().after_hop().as_probe(mcd(9, 0, 0x42) + bytes(33))
            self.check(packet, Out(EAST, forwarded), *self.copies(packet, tids))
            self.expect_punt(base.PUNT_OAM, packet)
