import struct

from segscope_ptf import base
from segscope_ptf.base import EAST, MONITOR, NORTH, Out, sid
from segscope_ptf.packets import DST4, SRC4, V4, V6, Mpls, Upper, udp
from segscope_ptf.switch import entry, ternary

TAP, SWAPPED = 16055, 16002
LARGE = V4(payload=udp(SRC4, DST4, bytes(range(200))))
TAPPED, LABELLED = V6(sid("1", "5a", "2"), LARGE), Mpls((TAP, SWAPPED), LARGE)
FORWARDED = {
    TAPPED: Out(EAST, V6(sid("2"), LARGE).after_hop()),
    LABELLED: Out(EAST, Mpls((30002,), LARGE, top_ttl=63)),
}
# An MNA sub-stack with the opcode 116, which ends the stack.
INDICATOR = [4 << 12 | 64, 116 << 25 | 1 << 8]


def edge_to_edge(sequence, seconds, fraction):
    """RFC 9197 section 4.6."""
    return struct.pack("!HHQII", 0, 0xB000, sequence, seconds, fraction)


def outer(payload):
    return Out(NORTH, V6(sid("5", "5a"), payload, src=base.ADDRESS), any_flow_label=True)


class Copying(base.RouterTest):
    """A tap whose monitor lies to the north, in one data plane."""

    packet = TAPPED
    indicator = ()

    def setUp(self):
        self.needs = ("tap_copy",) if self.packet == TAPPED else ("tap_labels",)
        super().setUp()
        if self.packet == TAPPED:
            self.monitor(2, sid("5", "5a"))
            self.local_sid(["1", "5a"], "end_tap", csids=2, monitor=2)
        else:
            self.labelled_monitor(2, [16005, TAP], self.indicator)
            self.label(SWAPPED, {EAST: 30002})
            self.tap_label(TAP, 2)

    def copy(self):
        self.send(self.packet)
        frames = dict([self.receive(), self.receive()])
        self.assertTrue(FORWARDED[self.packet].is_met_by(EAST, frames[EAST]))
        return frames[NORTH]

    def check_ioam(self, at, expected):
        """The sequence number is `at` bytes into the frame. `expected` makes the copy from IOAM's data."""
        self.copy_options(2, ioam=1)
        # No controller can set the number back, so the first copy only says where it stands.
        first, seconds, fraction = struct.unpack_from("!QII", self.copy(), at)
        self.assertEqual((seconds, fraction), (2**32 - 1, 2**32 - 1), "without a clock, the time is unavailable")
        self.stop_clock("copy", 1234, 5000)
        for sequence in (first + 1, first + 2):
            got = self.copy()
            (fraction,) = struct.unpack_from("!I", got, at + 12)
            self.assertIn(fraction, range(5000, 5001 + self.switch.clock_play))
            self.assertTrue(expected(edge_to_edge(sequence, 1234, fraction)).is_met_by(NORTH, got), got.hex())


class Ioam(Copying):
    def runTest(self):
        def options(data):
            header = bytes([41, 3, 1, 0, 0x11, 22, 0, 3]) + data + bytes([1, 2, 0, 0])
            return Upper(60, header + bytes(TAPPED.after_hop()))

        self.check_ioam(66, lambda data: outer(options(data)))
        # The monitor's node leaves such a copy whole.
        self.local_sid(["1", "99"], "end_tap_deliver", next_hop=base.NEXT_HOP_PORT + MONITOR)
        arriving = V6(sid("1", "99"), options(edge_to_edge(1, 2, 3)))
        self.check(arriving, Out(MONITOR, arriving))


class LabelledIoam(Copying):
    packet = LABELLED
    indicator = INDICATOR

    def runTest(self):
        start = struct.pack("!4I", 16005 << 12 | 64, TAP << 12 | 64, *INDICATOR) + bytes([1, 6, 137, 253, 137, 5, 0, 3])
        start, rest = base.frame(base.peer_mac(NORTH), base.MAC, 0x8847, start), bytes(Mpls((SWAPPED,), LARGE))
        self.check_ioam(42, lambda data: Out(NORTH, start + data + rest))


class Snap(Copying):
    def runTest(self):
        self.copy_options(2, snap=100)
        self.check(TAPPED, FORWARDED[TAPPED], outer(Upper(41, bytes(TAPPED.after_hop())[:100])))
        short = V6(TAPPED.dst, V4())
        self.check(short, Out(EAST, V6(sid("2"), V4()).after_hop()), outer(short.after_hop()))


class SnapAndStrip(Copying):
    packet = LABELLED

    def runTest(self):
        self.copy_options(2, snap=100, strip=1)
        self.check(LABELLED, FORWARDED[LABELLED], Out(NORTH, Mpls((16005, TAP), Upper(4, bytes(LARGE)[:92]))))


class Rate(Copying):
    def runTest(self):
        self.copy_options(2)
        self.switch.limit("copy_meter", 2, burst=1, rate=1)
        self.send(TAPPED)
        self.send(TAPPED)
        self.expect(FORWARDED[TAPPED], FORWARDED[TAPPED], outer(TAPPED.after_hop()))
        self.expect_drop("copy_rate")


class Sample(base.RouterTest):
    """A policy entry that wants two bits of the lot takes a quarter of one flow."""

    needs = ("my_sid", "tap_copy")

    def runTest(self):
        match = {"dst": ternary(f"{DST4}/32"), "lot": (0, 0xC000)}
        self.switch.insert(
            entry("segment_list", {"segment_list": 1}, "encaps", src=1, dst=2),
            entry("policy_ipv4", match, "steer", priority=1, segment_list=1, next_hop=base.NEXT_HOP_PORT + NORTH),
        )
        outs = [Out(EAST, V4().after_hop()), Out(NORTH, V6("::2", V4().after_hop(), src="::1"), any_flow_label=True)]
        sampled = 0
        for _ in range(400):
            self.send(V4())
            role, got = self.receive()
            self.assertTrue(any(out.is_met_by(role, got) for out in outs))
            sampled += role == NORTH
        # 100 are expected, with a standard deviation of 8.7.
        self.assertIn(sampled, range(56, 145))
