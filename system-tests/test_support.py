"""Processes that find only each other. It holds no test."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SEGSCOPE = Path(os.environ.get("SEGSCOPE", ROOT / "target/debug/segscope")).resolve()
BMV2 = ("p4c-bm2-ss", "simple_switch_grpc")
# It only keeps a failure from hanging.
PATIENCE = int(os.environ.get("SEGSCOPE_TEST_PATIENCE", "120"))


def need(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"{', '.join(missing)} is not on PATH")


def until(find, what="it"):
    deadline = time.monotonic() + PATIENCE
    while not (found := find()):
        assert time.monotonic() < deadline, f"never came to pass: {what}"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch(url, method="GET", body=None):
    """The status and the bytes."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"content-type": "application/json"}, method=method)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=PATIENCE) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
    except urllib.error.URLError:
        return None, b""


class Process:
    """A shell command in the background, with all that it starts."""

    def __init__(self, place, command):
        self.log = Path(tempfile.mkstemp(dir=place.path, suffix=".log")[1])
        with self.log.open("wb") as log:
            options = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log, "start_new_session": True}
            self.child = subprocess.Popen(place.shell(command), env=place.env, **options)

    @property
    def said(self):
        return self.log.read_text(errors="replace")

    def says(self, pattern):
        def find():
            has_ended, found = self.child.poll() is not None, re.search(pattern, self.said)
            assert found or not has_ended, f"it ended without saying {pattern!r}:\n{self.said}"
            return found

        return until(find, pattern)

    def type(self, line):
        self.child.stdin.write(f"{line}\n".encode())
        self.child.stdin.flush()

    @property
    def url(self):
        return self.says(r"http://127\S+/")[0]

    def ask(self, path, method="GET", body=None):
        status, answer = fetch(self.url + path, method, body)
        assert status in (200, 201), answer
        return json.loads(answer)

    def stop(self):
        for ending in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(self.child.pid, ending)
                self.child.wait(15)


class Place:
    """A folder with the examples, and with `segscope` on its PATH."""

    def __init__(self, path):
        self.path, self.processes, self.entrance = path, [], []
        # A socket's path has room for about a hundred bytes.
        self.sockets = tempfile.TemporaryDirectory()
        (path / "bin").mkdir()
        (path / "bin/segscope").symlink_to(SEGSCOPE)
        (path / "examples").symlink_to(ROOT / "examples")
        own = {"SEGSCOPE_RUN_DIR": self.sockets.name, "SEGSCOPE_STATE_DIR": str(path / "state")}
        self.env = os.environ | own | {"PATH": f"{path}/bin:{os.environ['PATH']}"}
        self.tool("python3", f'exec {sys.executable} "$@"')

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes):
            process.stop()
            print(process.said)
        self.sockets.cleanup()

    def isolate(self):
        findings = json.loads(self.run("segscope doctor --json"))
        if not any(it["name"] == "namespaces" and it["present"] for it in findings):
            pytest.skip("it needs root, to make network namespaces")
        script = "ip link set lo up && echo holding $$ && exec cat"
        holder = self.serve(f"unshare --net sh -c '{script}'", "holding")
        self.entrance = ["nsenter", f"--net=/proc/{holder.says(r'holding ([0-9]+)')[1]}/ns/net"]

    def tool(self, name, script):
        (self.path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.path / "bin" / name).chmod(0o755)

    def shell(self, command):
        return [*self.entrance, "bash", "-e", "-o", "pipefail", "-c", f"cd '{self.path}'\n{command}"]

    def attempt(self, command):
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 5 * PATIENCE}
        return subprocess.run(self.shell(command), env=self.env, check=False, **options)

    def run(self, command):
        done = self.attempt(command)
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stdout

    def show(self, what):
        return json.loads(self.run(f"segscope show {what} --json"))

    def serve(self, command, ready):
        self.processes.append(process := Process(self, command))
        process.says(ready)
        return process
