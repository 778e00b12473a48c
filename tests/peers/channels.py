"""A member of MIX channels, and a phone that rings (XEP-0353). Each line of input is a command."""

import asyncio
from typing import Any

import slixmpp
from slixmpp import JID, Message

import account


def report(xmpp: slixmpp.ClientXMPP) -> None:
    def heard(message: Message) -> None:
        if message["type"] == "groupchat":
            account.say("SAID", message["body"])

    def on_step(step: str) -> None:
        def stepped(message: Message) -> None:
            account.say(step.upper(), message["from"], message[f"jingle_{step}"]["id"])

        xmpp.add_event_handler(f"jingle_message_{step}", stepped)

    xmpp.add_event_handler("message", heard)
    for step in ("propose", "retract", "proceed", "reject"):
        on_step(step)


async def obey(xmpp: slixmpp.ClientXMPP, command: str, to: JID, argument: str) -> None:
    plugins: Any = xmpp.plugin
    match command:
        case "join":
            await plugins["xep_0405"].join_channel(to, argument)
        case "leave":
            await plugins["xep_0405"].leave_channel(to)
        case "nick":
            await plugins["xep_0369"].set_nick(to, argument)
        case "say":
            xmpp.send_message(to, argument, mtype="groupchat")
        case "who":
            participants = await plugins["xep_0369"].list_participants(to)
            account.say("WHO", *sorted(nick for _, nick, _ in participants))
        case "propose":
            plugins["xep_0353"].propose(to, argument, [("urn:xmpp:jingle:apps:rtp:1", "audio")])
        case _:
            getattr(plugins["xep_0353"], command)(to, argument)


async def main() -> None:
    xmpp = account.client()
    for plugin in ("xep_0353", "xep_0369", "xep_0405"):
        xmpp.register_plugin(plugin)
    report(xmpp)
    await account.go_online(xmpp)
    while line := await account.next_line():
        command, to, argument = line.split(" ", 2)
        await obey(xmpp, command, JID(to), argument)
        account.say("DONE")


asyncio.run(main())
