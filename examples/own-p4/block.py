#!/usr/bin/env python3
"""Adds a prefix to a switch's blocklist, with finsy: block.py HOST:PORT PREFIX [DEVICE_ID]

Only a switch's primary controller can write. So this outbids segscope for a moment, and segscope then takes over again.
"""

import asyncio
import sys
import time

import finsy


async def main(address: str, prefix: str, device_id: str = "0") -> None:
    # It must be higher than any that the switch has seen, and segscope bids one more each time that it returns.
    options = finsy.SwitchOptions(device_id=int(device_id), initial_election_id=int(time.time() * 1000), fail_fast=True)
    async with finsy.Switch("switch", address, options) as switch:
        match, action = finsy.P4TableMatch(src=prefix), finsy.P4TableAction("block")
        await switch.insert([finsy.P4TableEntry("blocklist", match=match, action=action)])


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
