"""What STAMP and Path Tracing measure of a cable that the lab delays."""

from contextlib import ExitStack

from .support import BMV2, Given, ask, lab, need, serving, spread, write

DELAY_US = 5000
NETWORK = f"""version: 1
nodes: {{ a: {{ locator: fc00:0:a::/48 }}, b: {{ locator: fc00:0:b::/48 }} }}
links: [{{ between: [a/1, b/1], delay: {DELAY_US}us }}]
hosts: {{ src: {{ at: a/9, addresses: 10.0.1.2/24 }}, dst: {{ at: b/9, addresses: 10.0.2.2/24 }} }}"""
# 500 packets a second of 1000 bytes, across the same cable.
LOAD = ["segscope exec dst -- iperf3 -s -1", "segscope exec src -- iperf3 -c 10.0.2.2 -u -b 4M -l 1000 -t 0"]


def errors(given: Given) -> None:
    for kind, tools in [("embedded", ("iperf3",)), ("bmv2", BMV2)]:
        need(*tools)
        with lab(write("net.yaml", NETWORK), f"--switch {kind}"), ExitStack() as running:
            for state, commands in [("idle", []), ("under load", LOAD)]:
                for command in commands:
                    process = running.enter_context(serving(command, "load"))
                    ask("trace a b")
                    if process.poll() is not None:
                        raise RuntimeError(f"{command} has ended")
                runs = range(given.runs)
                stamp = [ask("measure a b --count 100 --interval 10ms")["near_end_us"] for _ in runs]
                traced = [ask("trace a b --count 100")["paths"][0]["delay_us"] for _ in runs]
                for name, results in [("STAMP", stamp), ("Path Tracing", traced)]:
                    median, p99 = (spread([it[key] - DELAY_US for it in results]) for key in ("median", "p99"))
                    print(f"{kind}, {state}, {name}: too long by {median} µs, and by {p99} at the 99th percentile")
