"""Answers each message with its own text: post_echo.py JID PASSWORD URL"""

import asyncio
import sys

import tercet


async def main(jid: str, password: str, url: str) -> None:
    async with tercet.Client(jid, password, server=url) as client:
        async for message in client.messages():
            client.post(message.reply_to, message.text)


asyncio.run(main(*sys.argv[1:]))
