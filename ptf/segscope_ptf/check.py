"""Says in one sentence why no case could run. `ptf/run` calls it first."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import queue
import sys

import finsy

from .switch import DEADLINE, ECHO, NEXT_HOP_CONTROLLER, connect, entry


def root_cause(error: BaseException) -> BaseException:
    """The switch's own words, which finsy wraps."""
    inner = error.__cause__ or error.__context__
    return root_cause(inner) if inner and not hasattr(error, "code") else error


def fault() -> str | None:
    try:
        # finsy prints a traceback, and raises what is no Exception.
        with contextlib.redirect_stderr(io.StringIO()):
            switch = connect()
    except BaseException as error:  # noqa: BLE001
        return f"cannot use the switch at {os.environ['PTF_ADDRESS']}: {root_cause(error)}"
    if not switch.has("ingress_port"):
        return "the switch does not run segscope's program. Give BMv2 --program, and start any other with it"
    switch.clear()
    switch.insert(entry("ingress_port", {"port": switch.cpu_port}, "from_controller", ecmp_salt=0))
    switch.next_hop(NEXT_HOP_CONTROLLER, finsy.P4TableAction("to_controller", port=switch.cpu_port))
    switch.packet_out(ECHO, b"check")
    try:
        switch.packet_ins.get(timeout=DEADLINE)
    except queue.Empty:
        return f"the switch did not return a packet-out on CPU port {switch.cpu_port}; --cpu-port must be its own"
    return None


if __name__ == "__main__":
    logging.disable()
    if why := fault():
        print(f"error: {why}", file=sys.stderr, flush=True)
    # gRPC's threads would complain of an orderly end.
    os._exit(bool(why))
