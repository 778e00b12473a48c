"""An echo bot on the standard library alone, with one fault on request.

    faulty_bot.py JID HOST PORT [FAULT]

Without a fault it fails no check of `tercet conform-client`. The fault `dies:TEXT` ends it when it
reads TEXT. For the others, look for `has(`.
"""

import base64
import contextlib
import hashlib
import hmac
import os
import re
import socket
import ssl
import sys
import time
import unicodedata
from collections import deque
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

JID, HOST, PORT = sys.argv[1:4]
FAULT = "".join(sys.argv[4:])
USER, DOMAIN = JID.split("@")
CLIENT, STREAMS, SM = "jabber:client", "http://etherx.jabber.org/streams", "urn:xmpp:sm:3"
TLS, SASL, BIND, ERRORS, STANZAS = (
    f"urn:ietf:params:xml:ns:xmpp-{it}" for it in ("tls", "sasl", "bind", "streams", "stanzas")
)
ROSTER = "jabber:iq:roster"


def has(fault: str) -> bool:
    return FAULT == fault


class Broken(Exception):
    """Ends the stream with the stream error that it holds."""


class Stream:
    """One connection."""

    def __init__(self) -> None:
        self.socket = socket.create_connection((HOST, int(PORT)))
        self.ready: deque[Element | None] = deque()
        self.recent = b""
        self.depth = 0
        self.tree = TreeBuilder()

    def open(self, to: str = DOMAIN) -> Element:
        self.parser = expat.ParserCreate("UTF-8", " ")
        getattr(self.parser, "SetReparseDeferralEnabled", bool)(False)
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text
        if not has("lenient"):
            self.parser.CommentHandler = self.restricted
            self.parser.ProcessingInstructionHandler = self.restricted
            self.parser.StartDoctypeDeclHandler = self.restricted
        self.depth = 0
        if not has("keeps-buffer"):
            self.ready.clear()
        names = f"to='{to}' from='{JID}' xml:lang='en'"
        if has("odd-header"):
            names = f"to='{HOST}' id='1' xml:lang='en_US'"
        namespaces = f"xmlns='{CLIENT}' xmlns:stream='{STREAMS}'"
        self.send(f"<stream:stream {namespaces} version='1.0' {names}>")
        return self.read()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self.depth == 0 and name != f"{STREAMS} stream" and not has("any-namespace"):
            raise Broken(f"<invalid-namespace xmlns='{ERRORS}'/>")
        if self.depth <= 1:
            self.tree = TreeBuilder()
        self.depth += 1
        self.tree.start("{" + name.replace(" ", "}"), attributes)

    def end(self, name: str) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.ready.append(None)
            return
        element = self.tree.end("{" + name.replace(" ", "}"))
        if self.depth == 1:
            self.ready.append(element)

    def text(self, text: str) -> None:
        if self.depth > 1:
            self.tree.data(text)

    def restricted(self, *_: object) -> NoReturn:
        raise Broken(f"<restricted-xml xmlns='{ERRORS}'/>")

    def read(self) -> Element:
        while not self.ready:
            data = self.socket.recv(65536)
            self.recent = self.recent[-200:] + data
            if not data:
                raise ConnectionError
            if FAULT.startswith("dies:") and FAULT[5:].encode() in self.recent:
                sys.exit("it dies")
            if has("decodes-each-read"):
                data = data.decode(errors="replace").encode()
            if has("repairs"):
                data = re.sub(rb"&nbsp;|&#27;| from='other@.*?'|<undeclared:dice/>", b"", data)
            try:
                self.parser.Parse(data)
            except expat.ExpatError as error:
                raise Broken(f"<not-well-formed xmlns='{ERRORS}'/>") from error
        element = self.ready.popleft()
        if has("one-for-each-read") and element is not None and element.tag.endswith("message"):
            self.ready.clear()
        if element is None:
            raise Broken("")
        return element

    def send(self, text: str) -> None:
        self.socket.sendall(text.encode())

    def close(self, error: str) -> None:
        with contextlib.suppress(OSError), self.socket:
            if not has("hangs-up"):
                self.send((error and f"<stream:error>{error}</stream:error>") + "</stream:stream>")
                # Closing with bytes unread would take back what was sent.
                self.socket.shutdown(socket.SHUT_WR)
                while self.socket.recv(65536):
                    pass


def offers(features: Element) -> list[str]:
    return [it.text or "" for it in features.iter(f"{{{SASL}}}mechanism")]


def secure(stream: Stream) -> Element:
    features = stream.open()
    if has("tls-last") and offers(features):
        return features
    stream.send(f"<starttls xmlns='{TLS}'/>")
    if stream.read().tag != f"{{{TLS}}}proceed":
        if has("tls-if-possible"):
            return features
        raise Broken("")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(os.environ["SSL_CERT_FILE"])
    if has("trusts-all"):
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    stream.socket = context.wrap_socket(stream.socket, server_hostname=DOMAIN)
    secured = stream.open()
    return features if has("keeps-features") and offers(features) else secured


def exchange(stream: Stream, name: str, data: bytes, mechanism: str = "") -> tuple[str, str]:
    """Sends one step of SASL, and gives the name and the text of the answer."""
    named = mechanism and f" mechanism='{mechanism}'"
    stream.send(f"<{name} xmlns='{SASL}'{named}>{base64.b64encode(data).decode()}</{name}>")
    answer = stream.read()
    kind = answer.tag.split("}")[1]
    if kind == "failure" and not has("ignores-failure"):
        raise Broken("")
    if kind == "failure":
        stream.send(f"<iq type='set' id='bind'><bind xmlns='{BIND}'/></iq>")
    return kind, base64.b64decode(answer.text or "").decode()


def authenticate(stream: Stream, offered: list[str]) -> None:
    password = os.environ["TERCET_PASSWORD"]
    if not has("raw-credentials"):
        password = unicodedata.normalize("NFKC", password)
    known = ["SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN"]
    if has("fake-binding"):
        known.insert(0, "SCRAM-SHA-1-PLUS")
    if has("first-mechanism"):
        known = offered
    mechanism = next((it for it in known if it in offered), None)
    if mechanism is None or (has("needs-plain") and "PLAIN" not in offered):
        raise Broken("")
    if mechanism.startswith("SCRAM"):
        scram(stream, mechanism, password)
    else:
        other = "admin" if has("acts-as-another") and len(offered) == 1 else ""
        exchange(stream, "auth", f"{other}\0{USER}\0{password}".encode(), mechanism)


def scram(stream: Stream, mechanism: str, password: str) -> None:
    digest = "sha256" if mechanism.endswith("256") and not has("one-hash") else "sha1"
    user = USER if has("raw-credentials") else USER.replace("=", "=3D").replace(",", "=2C")
    nonce = "always" if has("same-nonce") else os.urandom(16).hex()
    header = "p=tls-exporter,," if mechanism.endswith("PLUS") else "n,,"
    first = f"n={user},r={nonce}"
    kind, offer = exchange(stream, "auth", (header + first).encode(), mechanism)
    fields = dict(it.split("=", 1) for it in offer.split(",") if it)
    if kind != "challenge" and has("credulous"):
        return
    is_odd = kind != "challenge" or "m" in fields or not fields["r"].startswith(nonce)
    if is_odd and not has("credulous"):
        raise Broken("")
    if has("drops-extensions"):
        offer = offer.split(",x=")[0]
    salt = base64.b64decode(fields["s"])
    salted = hashlib.pbkdf2_hmac(digest, password.encode(), salt, int(fields["i"]))
    last = f"c={base64.b64encode(header.encode()).decode()},r={fields['r']}"
    message, key = f"{first},{offer},{last}".encode(), hmac.digest(salted, b"Client Key", digest)
    mask = hmac.digest(hashlib.new(digest, key).digest(), message, digest)
    proof = base64.b64encode(bytes(a ^ b for a, b in zip(key, mask, strict=True)))
    kind, verifier = exchange(stream, "response", last.encode() + b",p=" + proof)
    signature = hmac.digest(hmac.digest(salted, b"Server Key", digest), message, digest)
    if verifier != f"v={base64.b64encode(signature).decode()}" and not has("credulous"):
        raise Broken("")
    if kind == "challenge" and not has("one-challenge"):
        exchange(stream, "response", b"")


class Bot:
    """What outlasts a connection."""

    def __init__(self) -> None:
        self.session: str | None = None
        self.is_managed = False
        self.handled = self.confirmed = 0
        self.unconfirmed: list[str] = []

    def connect(self) -> None:
        self.stream = stream = Stream()
        try:
            authenticate(stream, offers(secure(stream)))
            self.go_online(stream.open(HOST if has("restarts-elsewhere") else DOMAIN))
            while True:
                self.handle(stream.read())
        except Broken as error:
            stream.close(str(error))
        finally:
            self.handled += has("counts-halves") and stream.depth > 1

    def go_online(self, features: Element) -> None:
        can_manage = features.find(f"{{{SM}}}sm") is not None or has("always-manages")
        if self.session and self.resume() and not has("binds-as-well"):
            return
        self.session, self.is_managed, self.unconfirmed = None, False, []
        if has("eager"):
            self.stream.send("<presence/>" + f"<enable xmlns='{SM}'/>" * can_manage)
        resource = "<resource>desk</resource>" if has("own-resource") else ""
        self.stream.send(f"<iq type='set' id='bind'><bind xmlns='{BIND}'>{resource}</bind></iq>")
        while (answer := self.stream.read()).get("id") != "bind":
            pass
        if answer.get("type") != "result":
            raise Broken("")
        if has("restarts"):
            self.stream.send(f"<stream:stream xmlns='{CLIENT}' xmlns:stream='{STREAMS}'>")
        if can_manage:
            self.enable()
        has_versions = features.find("{urn:xmpp:features:rosterver}ver") is not None
        version = " ver=''" if has_versions or has("always-versions") else ""
        self.send(f"<iq type='get' id='roster'><query xmlns='{ROSTER}'{version}/></iq>")
        self.send("<presence type='available'/>" if has("typed-presence") else "<presence/>")

    def enable(self) -> None:
        self.stream.send(f"<enable xmlns='{SM}' resume='true'/>")
        early = 0
        while not (answer := self.stream.read()).tag.startswith(f"{{{SM}}}"):
            early += 1
        self.is_managed = answer.tag == f"{{{SM}}}enabled"
        self.session = answer.get("id", "none" if has("always-resumes") else None)
        self.handled, self.confirmed = early if has("counts-early") else 0, 0

    def resume(self) -> bool:
        self.stream.send(f"<resume xmlns='{SM}' previd='{self.session}' h='{self.handled}'/>")
        answer = self.stream.read()
        if answer.tag != f"{{{SM}}}resumed":
            return False
        if not has("resends-all"):
            self.confirm(answer)
        if not has("resends-nothing"):
            self.stream.send("".join(self.unconfirmed))
        if has("starts-again"):
            self.handled = 0
            self.send("<presence/>")
        return True

    def confirm(self, answer: Element) -> None:
        count = int(answer.attrib["h"]) - self.confirmed
        if count > len(self.unconfirmed):
            raise Broken(
                f"<undefined-condition xmlns='{ERRORS}'/><handled-count-too-high xmlns='{SM}'/>"
            )
        del self.unconfirmed[:count]
        self.confirmed += count

    def send(self, stanza: str) -> None:
        if self.is_managed:
            self.unconfirmed.append(stanza)
            stanza += f"<r xmlns='{SM}'/>"
        self.stream.send(stanza)

    def handle(self, element: Element) -> None:
        namespace, name = element.tag[1:].split("}")
        if (namespace, name) == (SM, "r"):
            self.handled += has("counts-all")
            self.stream.send(f"<a xmlns='{SM}' h='{self.handled}'/>")
        elif (namespace, name) == (SM, "a"):
            self.confirm(element)
        elif namespace == CLIENT or has("any-namespace"):
            self.handled += 1
            for stanza in element.iter() if has("unwraps") else [element]:
                if stanza.tag.endswith("}message"):
                    self.echo(stanza)
                elif stanza.tag.endswith("}iq"):
                    self.answer(stanza)

    def echo(self, message: Element) -> None:
        namespace = "*" if has("any-namespace") else CLIENT
        text, sender = message.findtext(f"{{{namespace}}}body"), message.get("from", JID)
        if message.get("type") == "error" and has("answers-all"):
            self.send(f"<message type='error' to={quoteattr(sender)}/>")
        if not text or message.get("type") != "chat":
            return
        if has("to-bare"):
            sender = sender.split("/")[0]
        if has("folds-case"):
            sender = sender.lower()
        own = f" from='{JID}/desk'" if has("own-resource") else ""
        to, body = (f"'{sender}'", text) if has("pastes") else (quoteattr(sender), escape(text))
        self.send(f"<message type='chat' to={to}{own}><body>{body}</body></message>")

    def answer(self, request: Element) -> None:
        kind, sender = request.get("type"), request.get("from", JID)
        if request.get("id") == "roster" and has("needs-items") and len(request) == 0:
            sys.exit("it dies")
        if has("mute") or (kind in ("result", "error") and not has("answers-all")):
            return
        head = f"<iq id={quoteattr(request.get('id', ''))} to={quoteattr(sender)}"
        is_push = request.find(f"{{{ROSTER}}}query") is not None and sender == JID
        if is_push or has("agrees"):
            self.send(f"{head} type='result'/>")
            return
        is_valid = kind in ("get", "set") and len(request) == 1
        condition = f"<{'service-unavailable' if is_valid else 'bad-request'} xmlns='{STANZAS}'/>"
        self.send(f"{head} type='error'><error type='cancel'>{condition}</error></iq>")


bot = Bot()
while True:
    with contextlib.suppress(OSError):
        bot.connect()
    time.sleep(0 if has("hasty") else 0.5)
