#!/usr/bin/env python3
"""Prints one of a switch's tables with finsy, while segscope runs it: read_table.py HOST:PORT TABLE [DEVICE_ID]"""

import asyncio
import sys

import finsy

# segscope's primary bids 5 or more, so this one only reads. With finsy's own default it would take the switch over.
ELECTION_ID = 1


async def main(address: str, table: str, device_id: str = "0") -> None:
    options = finsy.SwitchOptions(device_id=int(device_id), initial_election_id=ELECTION_ID, fail_fast=True)
    async with finsy.Switch("switch", address, options) as switch:
        async for entry in switch.read(finsy.P4TableEntry(table)):
            print(entry.match_str(switch.p4info), "->", entry.action_str(switch.p4info))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
