"""A link fails in a lab that runs IS-IS. The controller and its embedded switches are one process."""

import json
import re
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import grpc
from finsy.proto import p4r, p4r_grpc

from .support import Given, addresses, ask, backbone, lab, memory, report, run, spread, until, write

# With no write for so long, the network is taken to have converged.
QUIET = 4


def written() -> list[float]:
    lines = (json.loads(line) for line in Path("log").read_text().splitlines(True) if line.endswith("}\n"))
    return [datetime.fromisoformat(line["timestamp"]).timestamp() for line in lines if line.get("event") == "written"]


def settle(quiet: float = QUIET) -> None:
    started = time.time()
    until(lambda: time.time() > max([started, *written()]) + quiet)


def seconds_to_last_write(change: str, quiet: float = QUIET) -> float:
    started = time.time()
    run(f"segscope link {change}")
    until(lambda: max([0, *written()]) > started)
    settle(quiet)
    return max(written()) - started


def held(address: str) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Each entity by its ID. Then each entry with what it does, and each member as that: no IDs, and no groups."""
    with grpc.insecure_channel(address) as channel:
        server = p4r_grpc.P4RuntimeStub(channel)
        p4info = server.GetForwardingPipelineConfig(p4r.GetForwardingPipelineConfigRequest()).config.p4info
        tables = [it.preamble.id for it in p4info.tables if not re.search("_clock_|_load$", it.preamble.name)]
        patterns = [{"table_entry": {"table_id": table}} for table in tables]
        patterns += [{"action_profile_member": {}}, {"action_profile_group": {}}]
        found = [it for answer in server.Read(p4r.ReadRequest(entities=patterns)) for it in answer.entities]

    def of_kind(kind: str) -> list[Any]:
        return [getattr(entity, kind) for entity in found if entity.HasField(kind)]

    members = {it.member_id: str(it.action) for it in of_kind("action_profile_member")}
    groups = {it.group_id: {members[m.member_id] for m in it.members} for it in of_kind("action_profile_group")}
    entries = {(it.table_id, str(it.match), it.priority): it.action for it in of_kind("table_entry")}
    by_id = entries | {("member", n): it for n, it in members.items()} | {("group", n): it for n, it in groups.items()}
    does = {key: groups.get(action.action_profile_group_id, action) for key, action in entries.items()}
    return by_id, does | dict.fromkeys(members.values(), True)


def writes(given: Given) -> None:
    file, runs = given.network("germany50.yaml"), []
    links = re.findall(r"between: \[(\S+),", file.read_text())
    with lab(file):
        for end in links[:: len(links) // given.runs][: given.runs]:
            settle()
            switches = ask("show switches")
            before = [held(it["address"]) for it in switches]
            seconds_to_last_write(f"down {end}")
            count = sum(it["writes"] for it in ask("show switches")) - sum(it["writes"] for it in switches)
            pairs = [zip(old, held(it["address"]), strict=True) for old, it in zip(before, switches, strict=True)]
            differ = [[sum(old.get(key) != new.get(key) for key in old | new) for old, new in it] for it in pairs]
            runs.append((count, *map(sum, zip(*differ, strict=True))))
            run(f"segscope link up {end}")
    report("Writes for a link, to the entities that differ after it", "", [(it[0], it[1]) for it in runs])
    report("The same, to the entries and members alone", "", [(it[0], it[2]) for it in runs])


def behind_one_hop(prefixes: int, runs: int) -> list[float]:
    """A router's LSPs have room for no more than about 40,000, so four share them."""
    share = prefixes // 4
    far = "".join(f"  f{n}: {{ address: [{addresses(n * share, share)}] }}\n" for n in range(4))
    spokes = "".join(f"  - {{ between: [d/{10 + n}, f{n}/1] }}\n" for n in range(4))
    file = f"""version: 1
profile: {{ features: [srv6], tables: {{ routes_ipv4: 200000 }} }}
nodes:\n  a: {{}}\n  b: {{}}\n  d: {{}}\n{far}links:
  - {{ between: [a/1, b/1] }}\n  - {{ between: [b/2, d/2] }}\n  - {{ between: [a/3, d/3], metric: 50 }}\n{spokes}"""
    with lab(write("net.yaml", file)):
        until(lambda: all(it["entries"] > prefixes for it in ask("show switches")))
        settle()
        return [seconds_to_last_write(change) for change in ["down a/1", "up a/1"] * runs][::2]


def prefixes(given: Given) -> None:
    runs = zip(behind_one_hop(100_000, given.runs), behind_one_hop(1000, given.runs), strict=True)
    report("From a failure to the last write, with 100,000 prefixes to 1,000", "seconds", list(runs))


def many(size: int, settings: str, quiet: float, runs: int) -> str:
    file, started = write("net.yaml", f"{backbone(size).read_text()}\n{settings}"), time.time()
    with lab(file) as process:
        ready = time.time()
        settle(quiet)
        start = max([ready, *written()]) - started
        times = [seconds_to_last_write(change, quiet) for change in ["down n1/1", "up n1/1"] * runs][::2]
        most = memory(process, "VmHWM")
    return f"start {start:.1f} s, a failure {spread(times)} s, {most:.0f} MB"


def switches(given: Given) -> None:
    print("50 switches:", many(50, "", QUIET, given.runs), flush=True)
    try:
        print("500 switches:", many(500, "isis: { echo_interval: 2s }", 20, 1))
    except TimeoutError:
        print("500 switches: they did not settle")
