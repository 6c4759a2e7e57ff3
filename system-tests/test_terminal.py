"""What commands write to a terminal, and to a pipe."""

import contextlib
import os
import pty
import re
import subprocess
import termios

import pytest
from test_support import free_port

SIDS = "segscope show sids --network examples/microtap.yaml --node r2"
TRACE = "segscope trace a d --network examples/diamonds.yaml"
COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def on_terminal(place, command, columns=100, **env):
    near, far = pty.openpty()
    termios.tcsetwinsize(far, (40, columns))
    env = {key: value for key, value in place.env.items() if key != "NO_COLOR"} | {"TERM": "xterm"} | env
    with subprocess.Popen(place.shell(command), env=env, stdin=far, stdout=far, stderr=far):
        os.close(far)
        written = b""
        # Linux reports the far end's closing as an error.
        with contextlib.suppress(OSError):
            while chunk := os.read(near, 65536):
                written += chunk
    os.close(near)
    return written.decode().replace("\r\n", "\n")


@pytest.mark.parametrize("columns", [40, 60, 80])
@pytest.mark.parametrize("command", [SIDS, "segscope --help"])
def test_a_narrow_terminal_gets_every_word_within_its_width(place, command, columns):
    shown = COLOUR.sub("", on_terminal(place, command, columns))
    assert max(map(len, shown.splitlines())) <= columns
    assert set(re.findall(r"\w+", place.run(command))) <= set(re.findall(r"\w+", shown))


@pytest.mark.parametrize("command", ["segscope --help", "segscope run examples/testbed.yaml --once"])
def test_no_color_turns_colour_off(isolated, command):
    assert COLOUR.search(on_terminal(isolated, command))
    assert not COLOUR.search(on_terminal(isolated, command, NO_COLOR="1"))


def test_progress_goes_to_a_terminal_and_never_to_a_pipe(place):
    assert "starting the network" in on_terminal(place, TRACE)
    piped = place.attempt(TRACE)
    assert piped.stderr == "" and "8 paths" in piped.stdout and "\x1b" not in piped.stdout


def test_a_reader_that_leaves_early_is_no_error(place):
    assert place.attempt("segscope plan examples/diamonds.yaml | head -1").stderr == ""
    assert place.run("segscope schema api | head -1") == "{\n"


def test_a_name_forges_no_line_of_the_log(place):
    name = "a'\nERROR forged\x1b[2J"
    nodes = f"nodes: {{ a: {{ switch: {{ address: '127.0.0.1:{free_port()}' }} }} }}"
    (place.path / f"{name}.yaml").write_text(f"version: 1\n{nodes}\n")
    said = place.serve('segscope run a*.yaml --database "$(echo a*.yaml).db"', "waiting for the switch").said
    assert "ERROR forged" in said and "\nERROR" not in said and "\x1b" not in said
