"""Past each limit comes a quick refusal, under a cap on memory and on processor time."""

import gzip

import pytest

CAPPED = "ulimit -v 2000000 -t 120; segscope"
NODES = "version: 1\nnodes:\n"
FILES = {
    "larger than 32 MiB": lambda: NODES + "#" * (32 << 20),
    "more than 4000000 keys and values": lambda: f"{NODES}  a: &x [&y [&z [&w [{'1,' * 1_000_000}]]]]",
    "nested too deeply": lambda: NODES + "  a: " + "[" * 33 + "]" * 33,
    "aliases expand to too much": lambda: f"a: &a {'x' * 1_000_000}\nb: [{'*a, ' * 100_000}]",
    "at most 50000 nodes": lambda: NODES + "".join(f"  n{n}: {{}}\n" for n in range(50_001)),
    "cannot name a node": lambda: NODES + f"  {'n' * 65}: {{}}",
    "there is no node": lambda: f"{NODES}  a: {{}}\nlinks: [{{ between: [a/1, {'n' * 1_000_000}/1] }}]",
    "can have 20000 sessions": lambda: (
        NODES
        + "  a: { locator: fc00:0:1::/48 }\n  b: { locator: fc00:0:2::/48 }\nlinks: [{ between: [a/1, b/1] }]\nmeasurements:\n"
        + "".join(f"  m{n}: {{ from: a, to: b }}\n" for n in range(20_001))
    ),
}
SOURCES = {
    "no capture, and is larger than 32 MiB": lambda: "topology:\n" + "#" * (32 << 20),
    "more than 2000000 tags": lambda: "<graphml>" + "<a/>" * 8_000_000,
    "more than 2000000 values": lambda: '{"switches": [' + '{"":{"":{"":0}}},' * 1_900_000,
    "more than 2000000 keys and values": lambda: "switches:\n" + "- {}\n" * 2_000_000,
    "aliases expand to too much": FILES["aliases expand to too much"],
    "at most 50000": lambda: graphml(f'<node id="{n}"/>' for n in range(50_001)),
}


def graphml(items, keys=""):
    return f"<graphml>{keys}<graph>{''.join(items)}</graph></graphml>"


def refusal(place, command):
    done = place.attempt(f"{CAPPED} {command}")
    assert done.returncode in (1, 2), done.stderr[:1000]
    return done.stderr


@pytest.mark.parametrize("words", FILES)
def test_a_network_file(place, words):
    (place.path / "net.yaml").write_text(FILES[words]())
    assert words in refusal(place, "check net.yaml")


@pytest.mark.parametrize("words", SOURCES)
def test_a_source_for_import(place, words):
    (place.path / "source").write_text(SOURCES[words]())
    assert words in refusal(place, "import source")


def namesakes(count):
    keys = "".join(f'<key id="k{n}" attr.name="label"/>' for n in range(count))
    return graphml((f'<node id="{n}"><data key="k{n}">r</data></node>' for n in range(count)), keys)


def one_anchor(count):
    return "r: &r { kind: srl }\ntopology:\n  nodes:\n" + "".join(f"    n{n}: {{ <<: *r }}\n" for n in range(count))


@pytest.mark.parametrize("source", [namesakes, one_anchor])
def test_the_most_nodes_are_imported(place, source):
    (place.path / "source").write_text(source(50_000))
    done = place.attempt(f"{CAPPED} import source")
    assert done.returncode == 0, done.stderr[:1000]
    assert done.stdout.count("sid_index") == 50_000


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("check /dev/zero", "32 MiB"),
        ("import /dev/zero", "512 MiB"),
        ("show nodes --capture packed.gz", "512 MiB"),
        ("switch /dev/zero", "16 MiB"),
        ("reflect --listen 127.0.0.1:0 --key-file /dev/zero", "32 MiB"),
        ("demo --web=0 --token-file /dev/zero", "32 MiB"),
    ],
)
def test_a_file_without_end(place, command, words):
    (place.path / "packed.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 4096)
    assert f"larger than {words}" in refusal(place, command)


def test_a_match(place, demo):
    for match, words in [
        ("udp and " * 9000 + "udp", "longer than 65536 bytes"),
        ("(" * 9 + "udp" + ")" * 9, "deep"),
        (" or ".join(f"dst port {port}" for port in range(1, 66)), "64"),
    ]:
        assert words in refusal(place, f"tap add --at r2 --to monitor-1 --from r1 --match '{match}'")
