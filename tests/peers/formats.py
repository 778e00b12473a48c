"""Reads and writes what current clients send, with slixmpp's own classes.

It prints FILE, LINK, TEXT and IDLE for what arrives. A line of input is a verb and an address:
"file", "link", "text", "reply" and "idle" send those, "publish" sets our vCard and "vcard" prints
theirs. It refuses every reaction but one.
"""

import asyncio
import base64
import hashlib
import io
import os
import ssl
import tempfile
import urllib.request
import xml.etree.ElementTree as ET
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import slixmpp
from slixmpp.plugins.xep_0264.stanza import Thumbnail
from slixmpp.plugins.xep_0292.stanza import VCard4
from slixmpp.plugins.xep_0428.stanza import Fallback
from slixmpp.plugins.xep_0454 import XEP_0454

import account

CONTENT = bytes(at % 251 for at in range(300_001))
UPLOAD = "urn:xmpp:http:upload:0"
VCARD_NODE = "urn:xmpp:vcard4"


def web(request: urllib.request.Request) -> bytes:
    context = ssl.create_default_context(cafile=os.environ["XMPP_CA_FILE"])
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    with urllib.request.build_opener(*handlers).open(request, timeout=60) as response:
        return bytes(response.read())


async def upload(xmpp: Any, data: bytes) -> str:
    """slixmpp's own upload needs aiohttp."""
    kind = "application/octet-stream"
    attributes = {"filename": "tide.bin", "size": str(len(data)), "content-type": kind}
    request = xmpp.make_iq_get(ito=f"upload.{xmpp.boundjid.domain}")
    request.append(ET.Element(f"{{{UPLOAD}}}request", attributes))
    reply = (await request.send()).xml
    put, get = (reply.find(f".//{{{UPLOAD}}}{name}") for name in ("put", "get"))
    headers = {it.get("name"): it.text for it in put} | {"Content-Type": kind}
    web(urllib.request.Request(put.get("url"), data, headers, method="PUT"))
    return str(get.get("url"))


def read(message: slixmpp.Message) -> None:
    body = message["body"]
    if body.startswith("aesgcm://"):
        url, secret = body.replace("aesgcm", "https", 1).split("#")
        data = XEP_0454.decrypt(io.BytesIO(web(urllib.request.Request(url))), secret)
        account.say("LINK", data == CONTENT)
    elif share := message.get_plugin("sfs", check=True):
        file = share["file"]
        data = web(urllib.request.Request(share["sources"]["url-data"]["target"]))
        digest = base64.b64encode(hashlib.sha256(data).digest()).decode()
        is_right = data == CONTENT and (file["hash"]["algo"], file["hash"]["value"]) == ("sha-256", digest)
        parts = (file[name] for name in ("name", "media-type", "size", "desc"))
        account.say("FILE", is_right, *parts, file["thumbnail"]["uri"], file["thumbnail"]["width"])
    elif body:
        mention = message["reference"]
        words = body[int(mention["begin"]) : int(mention["end"])]
        hint = message.xml.findtext("{urn:xmpp:spoiler:0}spoiler")
        account.say("TEXT", mention["type"], mention["uri"], words, hint)


def judge(xmpp: Any, message: slixmpp.Message) -> None:
    if message["reactions"].get_values(all_chars=True) != {"💜"}:
        refusal = xmpp.make_message(message["from"], mtype="error")
        refusal["id"], refusal["error"]["condition"] = message["id"], "not-acceptable"
        refusal.send()


async def restrict(xmpp: Any) -> None:
    form = xmpp["xep_0004"].make_form("result")
    form.add_field("FORM_TYPE", "hidden", value="urn:xmpp:reactions:0:restrictions")
    form.add_field("allowlist", value="💜")
    await xmpp["xep_0128"].set_extended_info(data=form)


async def obey(xmpp: Any, verb: str, to: slixmpp.JID) -> None:
    message = xmpp.make_message(to, mtype="chat")
    if verb == "file":
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "tide.bin")
            path.write_bytes(CONTENT)
            urls = [await upload(xmpp, CONTENT)]
            share = xmpp["xep_0447"].get_sfs(path, urls, "text/plain", "Tides", "attachment")
        thumbnail = Thumbnail()
        thumbnail["uri"] = "data:image/png;base64,c21hbGw="
        share["file"].append(thumbnail)
        message.append(share)
        message.send()
    elif verb == "link":
        data, secret = XEP_0454.encrypt(io.BytesIO(CONTENT))
        message["body"] = XEP_0454.format_url(await upload(xmpp, data), secret)
        message.send()
    elif verb == "text":
        message["body"] = "🫖 Zoë dies"
        for name, value in {"type": "mention", "uri": f"xmpp:{to.bare}", "begin": "2", "end": "5"}.items():
            message["reference"][name] = value
        message.enable("spoiler").xml.text = "The end"
        message.send()
    elif verb == "reply":
        message["subject"], message["body"] = "Ré: Tea", "Hearts only"
        fallback = Fallback()
        fallback["for"] = "urn:example"
        fallback["subject"]["start"], fallback["subject"]["end"] = 0, 4
        message.append(fallback)
        message.send()
    elif verb == "idle":
        presence = xmpp.make_presence(pto=to)
        presence["idle"]["since"] = datetime.fromtimestamp(1_700_000_000, UTC)
        presence.send()
    elif verb == "publish":
        options = xmpp["xep_0004"].make_form("submit")
        options.add_field("FORM_TYPE", "hidden", value="http://jabber.org/protocol/pubsub#publish-options")
        options.add_field("pubsub#access_model", value="open")
        await xmpp["xep_0292"].publish_vcard("Bo <B>", email="bo@b.test", node=VCARD_NODE, options=options)
        account.say("PUBLISHED")
    else:
        reply = await xmpp["xep_0060"].get_items(to, VCARD_NODE)
        card = VCard4(reply["pubsub"]["items"]["item"]["payload"])
        account.say("VCARD", card["full_name"], card["given"], card["email"]["text"])


async def main() -> None:
    xmpp = account.client()
    for number in "0004 0060 0128 0163 0264 0292 0319 0372 0382 0428 0444 0447".split():
        xmpp.register_plugin(f"xep_{number}")
    xmpp.add_event_handler("message", read)
    xmpp.add_event_handler("presence_idle", lambda it: account.say("IDLE", it["idle"]["since"].timestamp()))
    xmpp.add_event_handler("reactions", lambda it: judge(xmpp, it))
    await account.go_online(xmpp, restrict)
    while (line := await account.next_line()) is not None:
        verb, address = line.split()
        await obey(xmpp, verb, slixmpp.JID(address))
    await xmpp.disconnect()


asyncio.run(main())
