"""Answers each message with its own text: TERCET_PASSWORD=... reply_echo.py JID URL"""

import asyncio
import os
import sys

import tercet


async def main(jid: str, url: str) -> None:
    async with tercet.Client(jid, os.environ["TERCET_PASSWORD"], server=url) as client:
        async for message in client.messages():
            try:
                await message.reply(message.text)
            except tercet.Error as error:
                print("cannot answer:", error)


asyncio.run(main(*sys.argv[1:]))
