#!/usr/bin/python3
"""Builds network.yaml in Mininet, with simple_switch_grpc, and runs `segscope run` for it.

It needs root, ethtool, and Debian's packages mininet and python3-yaml. Ctrl-D ends it.
"""

import shutil
import signal
import subprocess
import sys
import tempfile
from ipaddress import ip_interface
from pathlib import Path
from typing import Any

import yaml
from mininet.cli import CLI
from mininet.net import Mininet
from mininet.node import Switch

FILE = Path(__file__).with_name("network.yaml")
MONITOR_MTU = 1800


class Bmv2(Switch):
    """It starts with no program. segscope pushes that."""

    def start(self, _controllers: Any) -> None:
        ports = [word for port, end in self.intfs.items() if end.name != "lo" for word in ("-i", f"{port}@{end.name}")]
        grpc = ["--grpc-server-addr", self.params["address"], "--cpu-port", "255"]
        self.process = subprocess.Popen(
            ["simple_switch_grpc", "--no-p4", *ports, *self.thrift(), "--", *grpc],
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def thrift(self) -> list[str]:
        """A build with Thrift needs a port for each switch."""
        usage = subprocess.run(["simple_switch_grpc", "--help"], capture_output=True, text=True, check=False).stdout
        port = int(self.params["address"].rsplit(":", 1)[1]) + 1000
        return ["--thrift-port", str(port)] if "--thrift-port" in usage else []

    def stop(self, deleteIntfs: bool = True) -> None:
        if hasattr(self, "process"):
            self.process.kill()
            self.process.wait()
        super().stop(deleteIntfs)


def cable(net: Mininet, near: str, far: str, mtu: int) -> None:
    """Each end is NODE/PORT."""
    (one, port1), (other, port2) = near.split("/"), far.split("/")
    link = net.addLink(one, other, port1=int(port1), port2=int(port2))
    for end in (link.intf1, link.intf2):
        # BMv2 forwards a frame as it is, so its checksum must be whole. The kernel is to send nothing of its own.
        end.cmd(f"ethtool -K {end} tx off tso off gso off gro off; ip link set {end} mtu {mtu}")
        end.cmd(f"echo 1 > /proc/sys/net/ipv6/conf/{end}/disable_ipv6")


def build(net: Mininet, file: dict[str, Any]) -> None:
    for name, node in file["nodes"].items():
        net.addSwitch(name, cls=Bmv2, address=node["switch"]["address"])
    for link in file["links"]:
        near, far = link["between"]
        cable(net, near, far, link["mtu"])
    for name, host in file["hosts"].items():
        address = ip_interface(host["addresses"][0])
        net.addHost(name, ip=str(address), defaultRoute=f"via {address.network[1]}")
        cable(net, f"{name}/0", host["at"], 1500)
    for name, monitor in file["monitors"].items():
        # It stays outside any namespace, where `segscope capture` finds its interface.
        net.addHost(name, ip=None, inNamespace=False)
        cable(net, f"{name}/0", monitor["at"], MONITOR_MTU)


def wait_until_ready(log: Path, controller: subprocess.Popen[bytes], nodes: list[str]) -> None:
    while not all(f"{node}: ready" in log.read_text() for node in nodes):
        try:
            controller.wait(timeout=0.2)
            sys.exit(log.read_text())
        except subprocess.TimeoutExpired:
            pass


def main() -> None:
    for tool in ("segscope", "simple_switch_grpc", "p4c-bm2-ss", "ethtool"):
        if not shutil.which(tool):
            sys.exit(f"{tool} is not on PATH")
    # So that the switches and the controller end with it.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda *_: sys.exit(1))
    file, net = yaml.safe_load(FILE.read_text()), Mininet(controller=None)
    with tempfile.NamedTemporaryFile(prefix="segscope-", suffix=".log") as log:
        controller = subprocess.Popen(["segscope", "run", FILE, *sys.argv[1:]], stderr=log, start_new_session=True)
        try:
            build(net, file)
            net.start()
            print(f"Waiting for the controller, whose log is {log.name}", flush=True)
            wait_until_ready(Path(log.name), controller, list(file["nodes"]))
            print("The network is ready. Try `h1 ping h2`, or `sh segscope trace s1 s3`.", flush=True)
            CLI(net)
        finally:
            controller.terminate()
            controller.wait()
            net.stop()


if __name__ == "__main__":
    main()
