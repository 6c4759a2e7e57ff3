"""Gives each IPv6 packet among its arguments, in hexadecimal, to Linux as a segment endpoint.

Prints what came out, or an empty line.
"""

import socket
import subprocess
import sys

SETUP = """set -e
echo 1 > /proc/sys/net/ipv6/conf/all/forwarding
ip link add name near type veth peer name router address 02:00:00:00:00:01
echo 1 > /proc/sys/net/ipv6/conf/near/disable_ipv6
for link in lo near router; do ip link set dev $link up; done
# A link drops what it is given until Linux has noticed its carrier.
for link in near router; do
    timeout 60 sh -c "until ip link show dev $link | grep -q 'state UP'; do sleep 0.01; done"
done
ip neigh add fe80::2 lladdr 02:00:00:00:00:02 dev router
ip -6 route add fc00:0:d::/48 via fe80::2 dev router
# Not an address: Linux makes an address's local route a moment later, even on lo.
ip -6 route add local fc00:0:b::/128 dev lo
for link in all router; do echo 1 > /proc/sys/net/ipv6/conf/$link/seg6_enabled; done"""
ETHERNET = bytes.fromhex("02000000000102000000000286dd")
SOURCE, BEYOND = (socket.inet_pton(socket.AF_INET6, it) for it in ("2001:db8:1::2", "fc00:0:d::"))
# It is routed behind each packet, so that one which was dropped needs no waiting for.
MARKER = bytes([0x60, 0, 0, 0, 0, 0, 59, 64]) + SOURCE + BEYOND

subprocess.run(SETUP, shell=True, check=True)
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as near:
    near.bind(("near", 0x86DD))
    near.settimeout(60)
    for line in sys.argv[1:]:
        for packet in bytes.fromhex(line), MARKER:
            near.send(ETHERNET + packet)
        forwarded = b""
        while (packet := near.recv(2000)[14:])[8:] != MARKER[8:]:
            forwarded += packet if packet[8:24] == SOURCE else b""
        print(forwarded.hex())
