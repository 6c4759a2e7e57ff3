"""Processes, networks and ratios."""

import json
import random
import shutil
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ADDRESS = "127.0.0.1:9559"
BMV2 = ("p4c-bm2-ss", "simple_switch_grpc")


class Skipped(Exception):
    pass


@dataclass
class Given:
    runs: int
    path_tracing: Path | None
    networks: Path | None
    minutes: float

    def network(self, name: str) -> Path:
        if not self.networks:
            raise Skipped(f"it needs --networks, for {name}")
        return self.networks / name


def need(*tools: str) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise Skipped(f"{', '.join(missing)} is not on PATH")


def run(command: str) -> str:
    done = subprocess.run(command, shell=True, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command}: {done.stderr}")
    return done.stdout


def ask(command: str) -> Any:
    return json.loads(run(f"segscope {command} --json"))


def seconds_for(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def until(holds: Callable[[], object], patience: float = 300) -> None:
    deadline = time.monotonic() + patience
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(Path("log").read_text()[-2000:])
        time.sleep(0.1)


@contextmanager
def serving(command: str, log: str = "log") -> Iterator[subprocess.Popen[bytes]]:
    with open(log, "wb") as file, subprocess.Popen(command.split(), stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def switch(kind: str, flags: str = "", wrapper: str = "", address: str = ADDRESS) -> Iterator[None]:
    """An empty one."""
    program = "simple_switch_grpc" if kind == "bmv2" else "segscope switch"
    with serving(f"{wrapper} {program} --no-p4 {flags} -- --cpu-port 255 --grpc-server-addr {address}"):
        until(lambda: address.split(":")[1] in run("ss -Hltn"))
        yield


@contextmanager
def lab(file: Path, flags: str = "") -> Iterator[subprocess.Popen[bytes]]:
    with serving(f"segscope lab {file} --log-format json {flags}") as process:
        until(lambda: process.poll() is not None or "is ready" in Path("log").read_text())
        if process.poll() is not None:
            raise RuntimeError(Path("log").read_text())
        yield process


def memory(process: subprocess.Popen[bytes], kind: str) -> float:
    """In MB. `kind` is a line of its status."""
    return int(Path(f"/proc/{process.pid}/status").read_text().split(f"{kind}:")[1].split()[0]) / 1000


def write(name: str, text: str) -> Path:
    Path(name).write_text(text)
    return Path(name)


def backbone(size: int) -> Path:
    """A ring, with a chord at every second node. Its first link is at n1/1."""
    chance, ports = random.Random(1), Counter[int]()
    pairs = [(n, n % size + 1) for n in range(1, size + 1)]
    pairs += [(n, (n + chance.randrange(1, size - 2)) % size + 1) for n in range(1, size + 1, 2)]
    lines = ["version: 1", "nodes:", *(f"  n{n}: {{ locator: fcbb:bb00:{n:x}::/48 }}" for n in range(1, size + 1))]
    lines.append("links:")
    for pair in pairs:
        ports.update(pair)
        ends = ", ".join(f"n{n}/{ports[n]}" for n in pair)
        lines.append(f"  - {{ between: [{ends}], metric: {chance.randrange(10, 99)} }}")
    return write(f"backbone-{size}.yaml", "\n".join(lines))


def addresses(first: int, count: int) -> str:
    return ", ".join(f"100.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in range(first, first + count))


def spread(values: Sequence[float]) -> str:
    least, median, most = (float(f"{it:.3g}") for it in (min(values), statistics.median(values), max(values)))
    return f"{median:g} ({least:g} to {most:g})"


def report(title: str, unit: str, pairs: Sequence[tuple[float, float]]) -> None:
    """Each pair is of one run."""
    ours, theirs = ([pair[side] for pair in pairs] for side in (0, 1))
    ratios = spread([one / other for one, other in pairs])
    print(f"{title}: {ratios} in {len(pairs)} runs; {spread(ours)} against {spread(theirs)} {unit}", flush=True)
