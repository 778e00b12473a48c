"""pings.py JID PASSWORD URL PEER: prints READY, and after a line of input sends 20 encrypted pings.

Then it prints 20 messages.
"""

import asyncio
import sys

import tercet


async def main(jid: str, password: str, url: str, peer: str) -> None:
    async with tercet.Client(jid, password, server=url, omemo=True) as client:
        print("READY")
        await asyncio.to_thread(input)
        for number in range(20):
            await client.send(peer, f"ping {number}")
        for _ in range(20):
            message = await anext(client.messages())
            print("encrypted" if message.encrypted else "plain", message.text)


asyncio.run(main(*sys.argv[1:]))
