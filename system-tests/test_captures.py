"""Each command that reads a capture gives the same, however the capture was saved."""

import gzip
import json
import re
import struct

import pytest
from test_support import ROOT, Place

ETHERNET, SLL, SLL2 = 1, 113, 276


def frames_of(path):
    """Of a little-endian pcap. Each is its microseconds and its bytes."""
    whole, frames = path.read_bytes(), []
    data, unit = whole[24:], 1000 if whole[:2] == b"M<" else 1
    while data:
        seconds, fraction, length, _ = struct.unpack_from("<4I", data)
        frames.append((seconds * 10**6 + fraction // unit, data[16 : 16 + length]))
        data = data[16 + length :]
    return frames


def relinked(frame, link):
    # Linux gives 802.2 frames the protocol 4, in place of their length.
    protocol = frame[12:14] if frame[12] >= 6 else b"\0\4"
    return {
        ETHERNET: frame,
        SLL: struct.pack("!3H8s", 0, 1, 6, frame[6:12]) + protocol + frame[14:],
        SLL2: protocol + struct.pack("!HIHBB8s", 0, 1, 1, 0, 6, frame[6:12]) + frame[14:],
    }[link]


def pcap(frames, order="<", nanos=False, link=ETHERNET, snap=65535):
    data = struct.pack(f"{order}IHH4I", 0xA1B23C4D if nanos else 0xA1B2C3D4, 2, 4, 0, 0, snap, link)
    for time, original in frames:
        frame, fraction = relinked(original, link), time % 10**6 * (1000 if nanos else 1)
        data += struct.pack(f"{order}4I", time // 10**6, fraction, len(frame[:snap]), len(frame)) + frame[:snap]
    return data


def pcapng(frames, order):
    """The frames take turns on an Ethernet in microseconds, and on a cooked interface in nanoseconds."""

    def block(kind, layout, *fields, rest=b""):
        body = struct.pack(order + layout, *fields) + rest + bytes(-len(rest) % 4)
        return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)

    data = block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1) + block(1, "HHI", ETHERNET, 0, 0)
    data += block(1, "HHIHHB3xI", SLL2, 0, 0, 9, 1, 9, 0)
    for number, (time, original) in enumerate(frames):
        frame, ticks = relinked(original, [ETHERNET, SLL2][number % 2]), time * [1, 1000][number % 2]
        data += block(6, "5I", number % 2, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), len(frame), rest=frame)
    return data


def tagged(frames, tags):
    return pcap([(time, frame[:12] + bytes.fromhex(tags) + frame[12:]) for time, frame in frames])


WAYS = {
    "big-endian": lambda frames: pcap(frames, ">"),
    "nanoseconds": lambda frames: pcap(frames, nanos=True),
    "big-endian nanoseconds": lambda frames: pcap(frames, ">", nanos=True),
    "gzip": lambda frames: gzip.compress(pcap(frames)),
    "cooked": lambda frames: pcap(frames, link=SLL),
    "cooked, version 2": lambda frames: pcap(frames, link=SLL2),
    "a VLAN": lambda frames: tagged(frames, "81000064"),
    "two VLANs": lambda frames: tagged(frames, "88a8000781000064"),
    "pcapng": lambda frames: pcapng(frames, "<"),
    "big-endian pcapng in gzip": lambda frames: gzip.compress(pcapng(frames, ">")),
}
NETWORK = "examples/microtap.yaml"
SENT = "segscope-demo/sent.pcap"
# Each with its capture, and what it prints for the file `in`.
READERS = {
    "IS-IS": ("examples/captures/frr-isis-sr-mpls.pcap", "segscope show labels --capture in"),
    "OSPF": ("examples/captures/frr-ospf-sr-mpls.pcap", "segscope import in"),
    "BGP-LS": ("examples/captures/gobgp-bgp-ls-sr-mpls.pcap", "segscope show routes --capture in"),
    "walk": (SENT, f"segscope walk {NETWORK} --from src --packets in --out again"),
    "collect": ("probes.pcap", f"rm -f s.db*; segscope collect --network {NETWORK} -r in --store s.db --json"),
    "capture": ("walked/monitor-1.pcap", f"segscope capture monitor-1 --network {NETWORK} -r in -w out --inner --json"),
}


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    with Place(tmp_path_factory.mktemp("captures")) as place:
        place.run(f"segscope demo; segscope walk {NETWORK} --from src --packets {SENT} --out walked")
        place.run(f"python3 {ROOT}/cli/tests/live/scapy_packets.py 1700000000")
        yield place


@pytest.mark.parametrize("reader", READERS)
def test_it_reads_the_same(walked, reader):
    capture, command = READERS[reader]
    frames = frames_of(walked.path / capture)

    def said(data):
        (walked.path / "in").write_bytes(data)
        output = walked.run(command)
        if reader == "capture":
            # What it wrote, but for Ethernet addresses, which a cooked header lacks.
            written = (walked.path / "out").read_bytes()
            return output, len(written), [frame[-20:] in written for _, frame in frames]
        return re.sub(r"[\d.]+ [µm]s", "", output) if reader == "walk" else output

    plain = said(pcap(frames))
    assert len(str(plain)) > 100 and (reader != "collect" or json.loads(plain)["series"])
    assert [way for way, save in WAYS.items() if said(save(frames)) != plain] == []


@pytest.mark.parametrize(
    ("reader", "words"), [("IS-IS", "snap length"), ("OSPF", "snap length"), ("walk", "only in part")]
)
def test_a_snap_length_is_named(walked, reader, words):
    capture, command = READERS[reader]
    (walked.path / "in").write_bytes(pcap(frames_of(walked.path / capture), snap=60))
    assert words in walked.attempt(command).stderr
