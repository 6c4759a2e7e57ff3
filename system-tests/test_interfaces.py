"""`segscope switch` between two veths."""

import socket

from test_support import PATIENCE, need

WIRE = """#include <v1model.p4>
struct none {}
parser P(packet_in p, out none h, inout none m, inout standard_metadata_t s) { state start { transition accept; } }
control I(inout none h, inout none m, inout standard_metadata_t s) { apply { s.egress_spec = 2; } }
control E(inout none h, inout none m, inout standard_metadata_t s) { apply {} }
control C(inout none h, inout none m) { apply {} }
control D(packet_out p, in none h) { apply {} }
V1Switch(P(), C(), I(), E(), C(), D()) main;
"""
EXPERIMENTAL = 0x88B5


def test_frames_of_any_length_cross_whole_and_in_order_even_after_a_flap(isolated):
    need("ip")
    (isolated.path / "wire.p4").write_text(WIRE)
    for end, mtu in ("near", 9200), ("far", 9000):
        isolated.run(f"ip link add {end} mtu {mtu} up type veth peer name s{end} mtu {mtu}; ip link set s{end} up")
    switch = isolated.serve("segscope switch wire.p4 -i 1@snear -i 2@sfar", "9559")
    isolated.run(f"python3 -B {__file__}")
    isolated.run("ip link set snear down; ip link set snear up")
    isolated.run(f"python3 -B {__file__}")
    assert switch.said.count("port 2 loses frames, such as one of 9100 bytes") == 1


def send_and_expect():
    near, far = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2))
    near.bind(("near", 0))
    far.bind(("far", EXPERIMENTAL))

    def frame(length):
        return (b"\xff" * 6 + b"\x02" * 6 + EXPERIMENTAL.to_bytes(2, "big") + length.to_bytes(2, "big") * length)[
            :length
        ]

    # A link that has just come up may still lose some.
    far.settimeout(0.1)
    for _ in range(10 * PATIENCE):
        near.send(frame(20))
        try:
            far.recv(20)
            break
        except TimeoutError:
            pass
    far.settimeout(PATIENCE)
    arrivals = (it for it in iter(lambda: far.recv(10_000), None) if it != frame(20))
    # More than the switch's ring has slots, and on both sides of what a slot holds.
    for length in range(60, 2200):
        burst = [frame(length), frame(9074 - length), *map(frame, range(60, 60 + length % 40))]
        # One that is too long for the far link costs no other.
        for it in [*burst[:3], frame(9100), *burst[3:]]:
            near.send(it)
        assert [next(arrivals) for _ in burst] == burst, length


if __name__ == "__main__":
    send_and_expect()
