"""An echo bot on slixmpp, for `tercet conform-client`: slixmpp_bot.py JID HOST PORT"""

import asyncio
import os
import sys

import slixmpp


def echo(message: slixmpp.Message) -> None:
    if message["type"] == "chat" and message["body"]:
        message.reply(message["body"]).send()


async def main(jid: str, host: str, port: str) -> None:
    xmpp = slixmpp.ClientXMPP(jid, os.environ["TERCET_PASSWORD"])
    xmpp.enable_direct_tls = False
    xmpp.register_plugin("xep_0198")

    async def start(_: object) -> None:
        xmpp.send_presence()
        await xmpp.get_roster()

    xmpp.add_event_handler("message", echo)
    xmpp.add_event_handler("session_start", start)
    # slixmpp leaves reconnecting to the application.
    while True:
        xmpp.connect(host, int(port))
        await xmpp.disconnected
        await asyncio.sleep(1)


asyncio.run(main(*sys.argv[1:]))
