"""A lab under load for a long time: does anything grow?"""

import itertools
import sqlite3
import time
from contextlib import ExitStack, closing
from pathlib import Path

from .support import Given, ask, lab, memory, need, run, serving, until, write

NETWORK = """version: 1
nodes:
  a: { locator: fc00:0:a::/48 }
  b: { locator: fc00:0:b::/48 }
  c: { locator: fc00:0:c::/48 }
  d: { locator: fc00:0:d::/48 }
links: [between: [a/1, b/1], between: [a/2, c/1], between: [b/2, d/1], between: [c/2, d/2]]
hosts: { src: { at: a/9, addresses: 10.0.1.2/24 }, dst: { at: d/9, addresses: 10.0.2.2/24 } }
monitors: { m: { at: d/8, tid: 777 } }
traces: { there: { from: a, to: d, rate: 50 }, back: { from: d, to: a, rate: 50 } }
measurements: { path: { from: a, to: d, rate: 50 }, cable: { link: a/1, rate: 50 } }"""
FLAGS = "--store points.db --database taps.db --interval 1s --retention 1h"
LOAD = "segscope exec src -- ping -q -i 0.002 -s 1000 10.0.2.2"
ASKED = ["routes", "counters", "sessions", "series", "events"]


def fill_store() -> None:
    """A store grows until it has its retention's worth. So one interval is repeated over the past hour and a bit."""
    with lab(Path("net.yaml"), FLAGS):
        until(lambda: ask("show collector")[0]["stored"] > 1000)
    with closing(sqlite3.connect("points.db")) as db, db:
        fullest = "SELECT time_ms FROM points WHERE step_s = 1 GROUP BY time_ms ORDER BY count(*) DESC LIMIT 1"
        copy = "SELECT 1, time_ms - ?, series, count, min, max, sum, error FROM points WHERE step_s = 1 AND time_ms = ?"
        (at,) = db.execute(fullest).fetchone()
        db.executemany(f"INSERT OR IGNORE INTO points {copy}", [(1000 * ago, at) for ago in range(3900, 0, -1)])


def keep_busy(seconds: float) -> None:
    end = time.monotonic() + seconds
    for link in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(["a/1", "c/2"])):
        tap = ask("tap add --at a --to m --from a --match 'dst 10.0.2.2'")["id"]
        for change in "down", "up":
            run(f"segscope link {change} {link}")
            for subject in ASKED:
                ask(f"show {subject}")
                time.sleep(0.5)
        run(f"segscope tap remove {tap}")


def soak(given: Given) -> None:
    need("ping")
    write("net.yaml", NETWORK)
    fill_store()
    with ExitStack() as running:
        process = running.enter_context(lab(Path("net.yaml"), FLAGS))
        load = running.enter_context(serving(LOAD, "load"))
        for sixth in range(1, 7):
            keep_busy(10 * given.minutes)
            if load.poll() is not None:
                raise RuntimeError(f"{LOAD} has ended")
            descriptors = len(list(Path(f"/proc/{process.pid}/fd").iterdir()))
            points, taps = (sum(it.stat().st_size for it in Path().glob(f"{name}.db*")) for name in ("points", "taps"))
            held = f"{memory(process, 'VmRSS'):.0f} MB, {descriptors} descriptors"
            files = f"{points / 1e6:.1f} MB of points, {taps / 1e3:.0f} kB of taps"
            print(f"After {sixth * given.minutes / 6:g} minutes: {held}, {files}", flush=True)
