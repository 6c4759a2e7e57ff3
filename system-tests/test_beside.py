"""Other tools beside segscope: the user's own P4, finsy, PTF and Mininet."""

import json
import subprocess

import pytest
from test_support import BMV2, ROOT, need, until


@pytest.mark.parametrize("options", ["", "--target tofino", "--switch bmv2"])
def test_finsy_reads_our_tables_and_fills_the_users_own(isolated, options):
    need("ping", *BMV2 * ("bmv2" in options))
    place = isolated
    lab = place.serve(f"segscope lab examples/own-p4/network.yaml {options}", " is ready")
    address, ping = place.show("switches --node r1")[0]["address"], "segscope exec src -- ping -c1 -W{} 10.0.2.2"
    place.run(ping.format(60))

    routes = place.run(f"python3 examples/read_table.py {address} route_ipv4")
    assert "dst=0xa000200/24 -> set_next_hop" in routes and "taken over" not in lab.said

    place.run(f"python3 examples/own-p4/block.py {address} 10.0.1.0/24")
    lab.says(r"(?s)r1: another controller has taken over.*r1: programmed")
    assert "src=0xa000100/24 -> block()" in place.run(f"python3 examples/read_table.py {address} blocklist")
    assert place.attempt(ping.format(1)).returncode == 1
    until(lambda: [row["packets"] for row in place.show("counters --node r1") if row["name"] == "hook"] == [1])
    assert all("blocklist" not in row["table"] for row in place.show("tables"))


def test_ptf_runs_the_manuals_cases_from_another_folder(isolated):
    page = (ROOT / "docs/ptf.md").read_text()
    (isolated.path / "mine").mkdir()
    (isolated.path / "mine/test_mine.py").write_text(page.split("```python\n")[1].split("```")[0])
    run = f"SEGSCOPE=$(which segscope) {ROOT}/ptf/run --test-dir mine"
    assert "Ran 3 tests" in (done := isolated.attempt(run)).stderr and done.stderr.rstrip().endswith("OK")
    # A program without taps and probes skips those two.
    assert "OK (skipped=2)" in isolated.attempt(f"{run} --features srv6").stderr


def test_ptf_fails_a_switch_that_has_no_program(isolated):
    isolated.serve("segscope switch --no-p4 --cpu-port 255", "9559")
    ports = " ".join(f"-i {port}@lo" for port in range(1, 7))
    done = isolated.attempt(f"{ROOT}/ptf/run --address 127.0.0.1:9559 {ports}")
    assert done.returncode == 1 and done.stderr.startswith("error: ") and "Traceback" not in done.stderr


def test_the_mininet_example_carries_traces_and_taps_traffic(isolated):
    need("mnexec", "ethtool", "ping", "tshark", *BMV2)
    if subprocess.run(["/usr/bin/python3", "-c", "import mininet, yaml"], check=False).returncode != 0:
        pytest.skip("/usr/bin/python3 lacks mininet or yaml")
    place = isolated
    mininet = place.serve("examples/mininet/triangle.py", "The network is ready")
    mininet.type("h1 ping -c1 -W60 h2")
    mininet.says("1 received")
    assert [path["nodes"] for path in json.loads(place.run("segscope trace s1 s3 --json"))["paths"]] == [
        ["s1", "s2", "s3"]
    ]

    place.run("segscope tap add --at s1 --to monitor --from s1 --match 'dst 10.0.3.2 and icmp'")
    capture = place.serve("segscope capture monitor --inner --count 3 -w tap.pcapng", "listening on")
    mininet.type("h1 ping -c3 -i0.2 -s1472 -M do h2")
    capture.says("3 copies written")
    mininet.says("3 received")
    assert place.run("tshark -r tap.pcapng -T fields -e ip.len -e icmp.type").splitlines() == ["1500\t8"] * 3
    mininet.type("exit")
    assert mininet.child.wait(60) == 0
