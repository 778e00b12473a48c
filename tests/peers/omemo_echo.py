"""One python-omemo device that answers "ping TEXT" with "pong TEXT", in the version it came in.

    omemo_echo.py KEY_FILE      a second file for the same account makes a second device

It trusts every key. It prints DEVICE with its id and fingerprint, and then one line for each
encrypted message: GOT VERSION SENDER TEXT, EMPTY VERSION SENDER, or ERROR. Lines of input:

    send VERSION ADDRESS TEXT       VERSION is 2 or legacy; prints SENT
    join ROOM MEMBER...             prints JOINED; what goes to ROOM is then for these members
    hold, release                   stops and resumes decrypting; hold prints HELD

python-omemo leaves the XEP-0420 envelope to its user, so the envelope here is not independent.
"""

import asyncio
import json
import secrets
import sys
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

import oldmemo.etree
import omemo
import slixmpp
import twomemo.etree
from slixmpp.exceptions import IqError
from slixmpp.plugins import register_plugin
from slixmpp.xmlstream.handler import Callback
from slixmpp.xmlstream.matcher import MatchXPath
from slixmpp_omemo import XEP_0384

import account

NAMESPACES = {"2": "urn:xmpp:omemo:2", "legacy": "eu.siacs.conversations.axolotl"}
SCE = "{urn:xmpp:sce:1}"
CARBON = "{urn:xmpp:carbons:2}*/{urn:xmpp:forward:0}forwarded/{jabber:client}message"


class FileStorage(omemo.Storage):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.data: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {}

    async def _load(self, key: str) -> omemo.Maybe[omemo.JSONType]:
        return omemo.Just(self.data[key]) if key in self.data else omemo.Nothing()

    async def _store(self, key: str, value: omemo.JSONType) -> None:
        self.data[key] = value
        self.save()

    async def _delete(self, key: str) -> None:
        self.data.pop(key, None)
        self.save()

    def save(self) -> None:
        draft = self.path.with_suffix(".new")
        draft.write_text(json.dumps(self.data))
        draft.replace(self.path)


class TrustingOmemo(XEP_0384):
    @property
    def storage(self) -> omemo.Storage:
        return STORAGE

    @property
    def _btbv_enabled(self) -> bool:
        return True

    async def _prompt_manual_trust(
        self, manually_trusted: frozenset[omemo.DeviceInformation], identifier: str | None
    ) -> None:
        raise omemo.TrustDecisionFailed("every device should have been trusted blindly")


class Device:
    def __init__(self, xmpp: slixmpp.ClientXMPP, manager: omemo.SessionManager) -> None:
        self.xmpp = xmpp
        self.manager = manager
        self.address = xmpp.boundjid.bare
        self.members: dict[str, list[str]] = {}
        # The session manager must not be entered twice at once.
        self.busy = asyncio.Lock()
        self.released = asyncio.Event()
        self.released.set()

    async def obey(self, line: str) -> None:
        match line.split(" "):
            case ["send", version, to, *words]:
                async with self.busy:
                    await self.send(version, to, " ".join(words))
                account.say("SENT")
            case ["join", room, *members]:
                self.members[room] = members
                await self.xmpp.plugin["xep_0045"].join_muc_wait(
                    slixmpp.JID(room), self.xmpp.boundjid.user, maxstanzas=0
                )
                account.say("JOINED")
            case ["hold"]:
                self.released.clear()
                account.say("HELD")
            case ["release"]:
                self.released.set()
            case _:
                raise ValueError(f"unknown command: {line}")

    async def send(self, version: str, to: str, text: str) -> None:
        namespace = NAMESPACES[version]
        recipients = self.members.get(to, [to])
        for recipient in [*recipients, self.address]:
            await self.manager.refresh_device_list(namespace, recipient)
        plaintext = wrap(text, self.address, to) if version == "2" else text.encode()
        messages, errors = await self.manager.encrypt(
            frozenset(recipients), {namespace: plaintext}, backend_priority_order=[namespace]
        )
        for error in errors:
            account.say("ERROR", error)
        serialize = (twomemo.etree if version == "2" else oldmemo.etree).serialize_message
        for message in messages:
            stanza = self.xmpp.make_message(
                slixmpp.JID(to), mtype="groupchat" if to in self.members else "chat"
            )
            if version == "legacy":
                stanza["body"] = "This is encrypted."
            stanza.append(serialize(message))
            stanza.append(ET.Element("{urn:xmpp:hints}store"))
            stanza.send()
        # The answer shows that the server has dealt with the message.
        await self.xmpp.make_iq_get("jabber:iq:roster").send()

    async def listen(self, inbox: asyncio.Queue[ET.Element]) -> None:
        while True:
            stanza = await inbox.get()
            await self.released.wait()
            async with self.busy:
                try:
                    await self.receive(stanza)
                except Exception as error:
                    account.say("ERROR", repr(error))

    async def receive(self, stanza: ET.Element) -> None:
        if stanza.get("from") == self.address and (carbon := stanza.find(CARBON)) is not None:
            stanza = carbon
        source = slixmpp.JID(stanza.get("from", self.address))
        sender, to = source.bare, slixmpp.JID(stanza.get("to", self.address)).bare
        if stanza.get("type") == "groupchat":
            rooms = self.xmpp.plugin["xep_0045"]
            real = rooms.get_jid_property(slixmpp.JID(source.bare), source.resource, "jid")
            sender, to = slixmpp.JID(real or "").bare, source.bare
        if stanza.get("type") == "error" or (sender == self.address and to in self.members):
            return
        own, _ = await self.manager.get_own_device_information()
        for version, namespace in NAMESPACES.items():  # noqa: B007
            if stanza.find(f".//{{{namespace}}}key[@rid='{own.device_id}']") is not None:
                break
        else:
            return
        (element,) = stanza.findall(f"{{{namespace}}}encrypted")
        if version == "2":
            message = twomemo.etree.parse_message(element, sender)
        else:
            message = await oldmemo.etree.parse_message(element, sender, self.address, self.manager)
        plaintext = (await self.manager.decrypt(message))[0]
        if plaintext is None:
            account.say("EMPTY", version, sender)
            return
        text = unwrap(plaintext, sender, to) if version == "2" else plaintext.decode()
        if text.startswith("ping ") and sender != self.address:
            await self.send(version, source.bare, text.replace("ping", "pong", 1))
        account.say("GOT", version, sender, text)


def wrap(text: str, sender: str, to: str) -> bytes:
    envelope = ET.Element(SCE + "envelope")
    ET.SubElement(ET.SubElement(envelope, SCE + "content"), "{jabber:client}body").text = text
    ET.SubElement(envelope, SCE + "rpad").text = secrets.token_hex(1 + secrets.randbelow(100))
    ET.SubElement(envelope, SCE + "from", jid=sender)
    ET.SubElement(envelope, SCE + "to", jid=to)
    return ET.tostring(envelope)


def unwrap(plaintext: bytes, sender: str, to: str) -> str:
    envelope = ET.fromstring(plaintext)
    affixes = [envelope.find(f"{SCE}from[@jid='{sender}']"), envelope.find(f"{SCE}to[@jid='{to}']")]
    if envelope.tag != SCE + "envelope" or None in [envelope.find(SCE + "rpad"), *affixes]:
        raise ValueError(f"not an envelope from {sender} to {to}: {plaintext!r}")
    return envelope.findtext(SCE + "content/{jabber:client}body", "")


def retry_publishing(pubsub: Any) -> None:
    """ejabberd fails to create a node while anyone else's is being created."""
    publish = pubsub.publish

    async def insist(*arguments: Any, **options: Any) -> Any:
        for _ in range(5):
            try:
                return await publish(*arguments, **options)
            except IqError as error:
                if error.condition != "item-not-found":
                    raise
        return await publish(*arguments, **options)

    pubsub.publish = insist


async def main() -> None:
    xmpp = account.client()
    register_plugin(TrustingOmemo)
    xmpp.register_plugin("xep_0045")
    xmpp.register_plugin("xep_0384", module=sys.modules[__name__])
    retry_publishing(xmpp.plugin["xep_0060"])
    inbox: asyncio.Queue[ET.Element] = asyncio.Queue()
    # The "message" event would miss the messages that have no body.
    every_message = MatchXPath("{jabber:client}message")
    xmpp.register_handler(Callback("inbox", every_message, lambda it: inbox.put_nowait(it.xml)))
    await account.go_online(xmpp)
    await xmpp.plugin["xep_0280"].enable()

    plugins: Any = xmpp.plugin
    device = Device(xmpp, await plugins["xep_0384"].get_session_manager())
    own, _ = await device.manager.get_own_device_information()
    account.say("DEVICE", own.device_id, *device.manager.format_identity_key(own.identity_key))
    listener = asyncio.create_task(device.listen(inbox))
    while (line := await account.next_line()) is not None:
        await device.obey(line)
    async with device.busy:
        listener.cancel()
        await xmpp.disconnect()


STORAGE = FileStorage(Path(sys.argv[1]))
asyncio.run(main())
