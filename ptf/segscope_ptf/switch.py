"""The switch under test, through finsy, with calls that block."""

from __future__ import annotations

import asyncio
import functools
import itertools
import os
import queue
import threading
from collections.abc import Coroutine
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Any

import finsy
import finsy.p4values

DEADLINE = 10.0
# The mode of a packet-out that comes straight back.
ECHO = 2
NEXT_HOP_CONTROLLER = 1


def number(address: str) -> int:
    return int(ip_address(address))


def lpm(prefix: str) -> tuple[int, int]:
    network = ip_network(prefix)
    return int(network.network_address), network.prefixlen


def ternary(prefix: str) -> tuple[int, int]:
    network = ip_network(prefix)
    return int(network.network_address), int(network.netmask)


class Switch:
    def __init__(
        self,
        address: str,
        device_id: int,
        cpu_port: int,
        compiled: Path | None,
        target: str = "bmv2",
        recirculation_port: int = 510,
    ) -> None:
        """Without `compiled`, the switch must have its program already, and gives the P4Info."""
        self.cpu_port, self.recirculation_port = cpu_port, recirculation_port
        self.target, self.is_tofino = target, target != "bmv2"
        # An epoch of the clock is 2^29 nanoseconds, or 2^19 microseconds.
        self.epoch_shift = 29 if self.is_tofino else 19
        # The most that the counter's lowest bits add to a time. They pass through no table.
        self.clock_play = 1023 if self.is_tofino else 0
        if self.is_tofino:
            # bf_switchd takes numbers only at their full width, and finsy has no option for that.
            finsy.p4values.p4r_truncate = bytes
        self.packet_ins: queue.Queue[Any] = queue.Queue()
        self._member_ids = itertools.count(1)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        options = finsy.SwitchOptions(device_id=device_id, fail_fast=True, ready_handler=self._listen)
        if compiled:
            options = options(p4info=compiled / "segscope.p4info.txtpb", p4blob=compiled / "segscope.json")
        self._switch = self._wait(self._connect(address, options))

    def _wait(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(6 * DEADLINE)

    async def _connect(self, address: str, options: Any) -> Any:
        return await finsy.Switch("switch", address, options).__aenter__()

    async def _listen(self, switch: Any) -> None:
        async for packet in switch.read_packets():
            self.packet_ins.put(packet)

    def insert(self, *entities: Any) -> None:
        self._wait(self._switch.insert(entities))

    def modify(self, *entities: Any) -> None:
        self._wait(self._switch.modify(entities))

    def delete(self, *entities: Any) -> None:
        self._wait(self._switch.delete(entities))

    def read(self, *patterns: Any) -> list[Any]:
        async def collect() -> list[Any]:
            return [entity async for entity in self._switch.read(patterns)]

        return list(self._wait(collect()))

    def clear(self) -> None:
        """Entries go before the groups that they use, and groups before their members."""
        patterns = [finsy.P4TableEntry(table.name) for table in self._switch.p4info.tables if not table.is_const]
        patterns += [finsy.P4ActionProfileGroup("ecmp"), finsy.P4ActionProfileMember("ecmp")]
        for pattern in [*patterns, finsy.P4CloneSessionEntry()]:
            self.delete(*self.read(pattern))
        for meter in self._switch.p4info.meters:
            self.limit(meter.name, 0, burst=10**6, rate=10**6)

    def next_hop(self, next_hop: int, *actions: Any) -> None:
        members = {next(self._member_ids): action for action in actions}
        self.insert(*(finsy.P4ActionProfileMember("ecmp", member_id=i, action=a) for i, a in members.items()))
        weighted, max_size = [finsy.P4Member(member_id, weight=1) for member_id in members], self.max_group_size()
        self.insert(finsy.P4ActionProfileGroup("ecmp", group_id=next_hop, max_size=max_size, members=weighted))
        match, group = finsy.P4TableMatch(next_hop=next_hop), finsy.P4IndirectAction(group_id=next_hop)
        self.insert(finsy.P4TableEntry("next_hop", match=match, action=group))

    def has(self, table: str) -> bool:
        return self._switch.p4info.tables.get(table) is not None

    def has_action(self, action: str) -> bool:
        return self._switch.p4info.actions.get(action) is not None

    def max_group_size(self) -> int:
        return int(self._switch.p4info.action_profiles["ecmp"].max_group_size)

    def limit(self, meter: str, index: int, burst: int, rate: int) -> None:
        config = finsy.P4MeterConfig(cir=rate, cburst=burst, pir=rate, pburst=burst)
        self.modify(finsy.P4MeterEntry(meter, index=index, config=config))

    def packet_out(self, mode: int, frame: bytes, port: int = 0) -> None:
        packet = finsy.P4PacketOut(frame, egress_port=port, mode=mode, reserved=0, ether_type=0x88B5)
        self._wait(self._switch.write([packet]))


def entry(table: str, match: dict[str, Any], action: str, priority: int = 0, **params: Any) -> Any:
    call = finsy.P4TableAction(action, **params)
    return finsy.P4TableEntry(table, match=finsy.P4TableMatch(match), action=call, priority=priority)


@functools.cache
def connect() -> Switch:
    """The one connection that all tests share, as `ptf/run` describes it."""
    compiled = os.environ.get("PTF_COMPILED")
    device_id, cpu_port = int(os.environ.get("PTF_DEVICE_ID", "0")), int(os.environ.get("PTF_CPU_PORT", "255"))
    target, loop_port = os.environ.get("PTF_TARGET", "bmv2"), int(os.environ.get("PTF_RECIRCULATION_PORT", "510"))
    address = os.environ.get("PTF_ADDRESS", "127.0.0.1:9559")
    return Switch(address, device_id, cpu_port, Path(compiled) if compiled else None, target, loop_port)
