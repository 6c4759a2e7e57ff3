import argparse
import os
import sys
import tempfile
from pathlib import Path

from . import delays, failures, forwarding, page, planning, routes, soak
from .support import Given, Skipped

ALL = {
    "midpoint": forwarding.midpoint,
    "embedded": forwarding.embedded,
    "routes": routes.install,
    "capture": planning.capture,
    "plan": planning.plan,
    "sizes": planning.sizes,
    "writes": failures.writes,
    "prefixes": failures.prefixes,
    "switches": failures.switches,
    "page": page.speed,
    "delays": delays.errors,
    "soak": soak.soak,
}


def folder(text: str) -> Path:
    return Path(text).resolve()


def main() -> None:
    parser = argparse.ArgumentParser("scripts/bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(ALL)}")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--minutes", type=float, default=30, help="how long `soak` runs")
    parser.add_argument("--path-tracing", type=folder, metavar="DIR", help="a checkout of path-tracing/p4")
    parser.add_argument("--networks", type=folder, metavar="DIR", help="a folder with germany50.yaml and world.yaml")
    given = parser.parse_args()
    if unknown := set(given.names) - set(ALL):
        parser.error(f"there is no benchmark {unknown.pop()}")
    for name in given.names or ALL:
        with tempfile.TemporaryDirectory() as place:
            os.chdir(place)
            os.environ.update(SEGSCOPE_RUN_DIR=place, SEGSCOPE_STATE_DIR=place)
            try:
                ALL[name](Given(given.runs, given.path_tracing, given.networks, given.minutes))
            except Skipped as why:
                print(f"SKIPPED {name}: {why}", file=sys.stderr)


main()
