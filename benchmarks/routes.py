"""Routes a second into a BMv2 that has the program and a next hop already."""

import asyncio
from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Network

import finsy

from .support import ADDRESS, BMV2, Given, addresses, need, report, run, seconds_for, switch, write

ROUTES = 100_000
BATCHES = [100, 1000, 10_000]
TABLE = "route_ipv4"
ONCE = "segscope run --once"


def network(routes: int) -> str:
    return f"""version: 1
profile: {{ features: [srv6], tables: {{ routes_ipv4: {2 * ROUTES} }} }}
nodes:
  s: {{ switch: {{ kind: bmv2, address: {ADDRESS} }} }}
  far: {{ address: [{addresses(0, 1 + routes)}] }}
links: [{{ between: [s/1, far/1] }}]"""


def connect() -> finsy.Switch:
    return finsy.Switch("s", ADDRESS, finsy.SwitchOptions(device_id=0, initial_election_id=100))


async def by_finsy(batch: int, is_encoded_before: bool) -> float:
    async with connect() as peer:
        [model] = [it async for it in peer.read(finsy.P4TableEntry(TABLE, match=finsy.Match(dst="100.0.0.0/32")))]

        def updates(first: int) -> list[finsy.P4TableEntry]:
            prefixes = (IPv4Network((100 << 24) + 1 + n) for n in range(first, first + batch))
            return [+finsy.P4TableEntry(TABLE, match=finsy.Match(dst=it), action=model.action) for it in prefixes]

        firsts = range(0, ROUTES, batch)
        encoded = {n: [it.encode_update(peer.p4info) for it in updates(n)] for n in firsts if is_encoded_before}
        started = asyncio.get_running_loop().time()
        for first in firsts:
            await peer.write(encoded.get(first) or updates(first))
        return asyncio.get_running_loop().time() - started


def rate(seconds_to_install: Callable[[], float]) -> float:
    with switch("bmv2"):
        run(f"{ONCE} one.yaml")
        return ROUTES / seconds_to_install()


def ours() -> float:
    """The whole command, which also reads the file, plans, and reads the switch."""
    seconds = seconds_for(lambda: run(f"{ONCE} all.yaml 2> said"))
    run(f"grep -q ' {ROUTES} writes' said")
    return seconds


def finsys(batch: int, is_encoded_before: bool = False) -> float:
    return asyncio.run(by_finsy(batch, is_encoded_before))


def install(given: Given) -> None:
    need(*BMV2)
    write("one.yaml", network(0))
    write("all.yaml", network(ROUTES))
    best = max(BATCHES, key=lambda batch: rate(partial(finsys, batch)))
    runs = [(rate(ours), rate(partial(finsys, best)), rate(partial(finsys, best, True))) for _ in range(given.runs)]
    for place, name in [(1, f"finsy in batches of {best}"), (2, "batches that are encoded before")]:
        report(f"Routes, to {name}", "routes a second", [(it[0], it[place]) for it in runs])
