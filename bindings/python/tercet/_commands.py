"""The methods of clients and engines. Made from bindings/facade: change that, and not this file."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from . import data
from ._base import Base, Ticket


class Common(Base):
    def __init__(
        self,
        jid: str,
        password: str,
        server: str | None = None,
        ca_file: str | PathLike[str] | None = None,
        data_dir: str | PathLike[str] | None = None,
        omemo: bool = False,
        *,
        history: bool = False,
        calls: bool = False,
        sign_up: bool = False,
        keep_trying: bool = False,
        allow_plaintext: bool = False,
        trace: bool = False,
        state: str | None = None,
        proxy: str | None = None,
    ) -> None:
        """Sets a client up.

        :param jid: Your address, with a resource if you want one.
        :param password: Your password, or a component's secret.
        :param server: The server's URL: `xmpp://`, `xmpps://`, `ws://`, `wss://`, `http://` or `https://`;
            in JavaScript only the last four. By default it is looked up.
        :param ca_file: Trusts the certificates in this PEM file, in place of the system's.
        :param data_dir: The folder for keys and history. Without one they are in memory, and each run is a
            new device.
        :param omemo: Encrypts what you send from end to end, unless a command says otherwise, and
            decrypts what comes.
        :param history: Keeps conversations, catches up with the archive, and joins your bookmarked rooms.
        :param calls: Makes and takes calls.
        :param sign_up: Creates the account first.
        :param keep_trying: Keeps trying if the server cannot be reached at first.
        :param allow_plaintext: Permits a connection and files without TLS.
        :param trace: Reports every element in both directions, with secrets hidden.
        :param state: Goes on with the session that `suspend` gave.
        :param proxy: Connects through this `socks5://` or `http://` proxy.
        """
        self._configure(
            jid=jid,
            password=password,
            server=server,
            ca_file=ca_file,
            data_dir=data_dir,
            omemo=omemo,
            history=history,
            calls=calls,
            sign_up=sign_up,
            keep_trying=keep_trying,
            allow_plaintext=allow_plaintext,
            trace=trace,
            state=state,
            proxy=proxy,
        )

    def address(self) -> str:
        """Our full address."""
        result: str = self._now("address")
        return result

    def is_online(self) -> bool:
        """Whether there is a session with a working link."""
        result: bool = self._now("is_online")
        return result

    def reconnect(self) -> None:
        """Tries to connect now, as when the network has changed."""
        self._now("reconnect")

    def suspend(self) -> str:
        """Stops without ending the session, and gives what the option `state` needs to go on
        with it. Keep that as you would a password."""
        result: str = self._now("suspend")
        return result

    def post(self, to: str, text: str, *, sender: str | None = None, id: str | None = None) -> None:
        """Sends a message to one address, unencrypted, and does not wait. A failure comes as
        an event. It fails at once if too many messages await confirmation, or with the
        option `omemo`."""
        self._now("post", to, text, sender, id)

    def contacts(self) -> list[data.Contact]:
        """The roster."""
        result: list[data.Contact] = self._now("contacts")
        return result

    def contact_requests(self) -> list[str]:
        """Those whose request to see our presence we have not answered."""
        result: list[str] = self._now("contact_requests")
        return result

    def rooms(self) -> list[data.Room]:
        """The rooms that we are in."""
        result: list[data.Room] = self._now("rooms")
        return result

    def handle_requests(self, namespace: str) -> None:
        """Has requests in this namespace reported as events. One that is not answered in 30
        seconds is refused."""
        self._now("handle_requests", namespace)

    def answer_request(self, id: int, payload: str | None = None) -> None:
        """Answers a request, with this XML in the result."""
        self._now("answer_request", id, payload)

    def refuse_request(self, id: int, condition: str) -> None:
        """Answers a request with an error, such as `forbidden`."""
        self._now("refuse_request", id, condition)


class Awaiting(Common):
    async def _later(self, name: str, *arguments: object) -> Any:
        raise NotImplementedError

    async def ping(self, to: str | None = None) -> None:
        """Waits for an answer from an address, or from our server."""
        await self._later("ping", to)

    async def send(self, to: str, text: str, *, encrypt: bool | None = None, file: data.File | None = None, sender: str | None = None, id: str | None = None) -> None:
        """Sends a message to an address or to a room that we are in, and ends when the server
        or the room has it. `encrypt` is by default the option `omemo`. A component names
        its `sender`. Give a unique `id` to know the message again if it comes back."""
        await self._later("send", to, text, encrypt, file and file.handle, sender, id)

    async def add_contact(self, address: str, name: str | None = None) -> None:
        """Puts someone in the roster, and asks to see their presence. Someone who is there
        already keeps their groups, and their name unless you give one."""
        await self._later("add_contact", address, name)

    async def remove_contact(self, address: str) -> None:
        """Takes someone out of the roster. Neither then sees the other's presence."""
        await self._later("remove_contact", address)

    async def accept_contact(self, address: str) -> None:
        """Lets someone who has asked see our presence."""
        await self._later("accept_contact", address)

    async def refuse_contact(self, address: str) -> None:
        """Turns their request down, or takes back what we had allowed."""
        await self._later("refuse_contact", address)

    async def set_presence(self, availability: Literal["online", "away", "busy", "offline"], status: str | None = None) -> None:
        """Tells our contacts how we are."""
        await self._later("set_presence", availability, status)

    async def join_room(self, room: str, nickname: str, password: str | None = None) -> data.Room:
        """Enters a room, or creates it, and enters it again after each broken link. With the
        option `history` it is also bookmarked, for all your devices."""
        result: data.Room = await self._later("join_room", room, nickname, password)
        return result

    async def leave_room(self, room: str) -> None:
        """Leaves a room, and removes its bookmark if `join_room` would have made one."""
        await self._later("leave_room", room)

    async def set_subject(self, room: str, subject: str) -> None:
        """Sets a room's subject."""
        await self._later("set_subject", room, subject)

    async def invite(self, room: str, guest: str, reason: str | None = None) -> None:
        """Invites someone to a room."""
        await self._later("invite", room, guest, reason)

    async def upload(self, name: str, content: bytes, *, media_type: str | None = None, encrypt: bool | None = None) -> data.File:
        """Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`."""
        result: data.File = await self._later("upload", name, content, media_type, encrypt)
        return result

    async def download(self, file: data.File, max_size: int | None = None) -> bytes:
        """Fetches a file, and checks it. By default it may have 100 MB. Its web server learns
        our IP address."""
        result: bytes = await self._later("download", file and file.handle, max_size)
        return result

    async def send_xml(self, xml: str) -> None:
        """Sends a message or a presence, and ends when the server has it."""
        await self._later("send_xml", xml)

    async def request(self, kind: Literal["get", "set"], payload: str, *, to: str | None = None, sender: str | None = None) -> str | None:
        """Sends an iq with this XML in it to an address, or to our account. Gives the XML in
        the answer. A component names its `sender`."""
        result: str | None = await self._later("request", kind, payload, to, sender)
        return result

    async def own_device(self) -> data.Device:
        """This device."""
        result: data.Device = await self._later("own_device")
        return result

    async def devices(self, owner: str) -> list[data.Device]:
        """The devices of an account."""
        result: list[data.Device] = await self._later("devices", owner)
        return result

    async def trust(self, owner: str, fingerprint: str) -> None:
        """Marks a key as authenticated, once you have compared its fingerprint."""
        await self._later("trust", owner, fingerprint)

    async def distrust(self, owner: str, fingerprint: str) -> None:
        """Stops encrypting for a key."""
        await self._later("distrust", owner, fingerprint)

    async def create_private_room(self, room: str, nickname: str) -> data.Room:
        """Creates a lasting room for members only, in which messages can be encrypted, and
        enters it as `join_room` does. It fails if the room exists."""
        result: data.Room = await self._later("create_private_room", room, nickname)
        return result

    async def add_member(self, room: str, member: str) -> None:
        """Lets an account into a private room of ours. `invite` tells them of it."""
        await self._later("add_member", room, member)

    async def remove_member(self, room: str, member: str) -> None:
        """Puts an account out of a private room of ours. Later messages are not encrypted for
        it."""
        await self._later("remove_member", room, member)

    async def conversations(self) -> list[data.Conversation]:
        """The conversations, the latest first."""
        result: list[data.Conversation] = await self._later("conversations")
        return result

    async def conversation(self, address: str) -> data.Conversation | None:
        """One conversation, if anything is stored or set for it."""
        result: data.Conversation | None = await self._later("conversation", address)
        return result

    async def entries(self, conversation: str, *, limit: int | None = None, before: str | None = None) -> list[data.Entry]:
        """The last entries of a conversation, or those before an entry. The oldest is first."""
        result: list[data.Entry] = await self._later("entries", conversation, limit, before)
        return result

    async def search(self, words: str, limit: int | None = None) -> list[data.Entry]:
        """The entries that have all of these words, the latest first."""
        result: list[data.Entry] = await self._later("search", words, limit)
        return result

    async def watch_conversations(self) -> None:
        """Reports the list of conversations now, and whenever it changes."""
        await self._later("watch_conversations")

    async def watch(self, conversation: str) -> None:
        """Reports the last entries of a conversation now, and whenever they change."""
        await self._later("watch", conversation)

    async def unwatch(self, conversation: str) -> None:
        """Ends that."""
        await self._later("unwatch", conversation)

    async def load_earlier(self, conversation: str, count: int | None = None) -> bool:
        """Adds earlier entries to those that are watched, and says whether there are more.
        Beyond 1,000, the latest are dropped, and new ones do not show until `load_later`
        reaches the end or you `watch` again."""
        result: bool = await self._later("load_earlier", conversation, count)
        return result

    async def load_later(self, conversation: str, count: int | None = None) -> bool:
        """Adds later entries in the same way."""
        result: bool = await self._later("load_later", conversation, count)
        return result

    async def queue(self, conversation: str, text: str, *, in_reply_to: str | None = None, file: data.File | None = None) -> data.Entry:
        """Stores a message, and sends it when it can, also after a restart. With the option
        `omemo` it is encrypted, unless `set_encrypted` says otherwise. `in_reply_to` is the
        id of an entry."""
        result: data.Entry = await self._later("queue", conversation, text, in_reply_to, file and file.handle)
        return result

    async def edit(self, id: str, text: str) -> None:
        """Corrects a message of ours."""
        await self._later("edit", id, text)

    async def retract(self, id: str) -> None:
        """Takes back a message of ours."""
        await self._later("retract", id)

    async def react(self, id: str, emojis: Sequence[str]) -> None:
        """Makes these our reactions to an entry."""
        await self._later("react", id, emojis)

    async def retry(self, id: str) -> None:
        """Queues a message again that has failed."""
        await self._later("retry", id)

    async def mark_read(self, conversation: str) -> None:
        """Marks a conversation as read, on all our devices."""
        await self._later("mark_read", conversation)

    async def set_encrypted(self, conversation: str, encrypted: bool) -> None:
        """Sets whether `queue` encrypts there. By default it does with the option `omemo`."""
        await self._later("set_encrypted", conversation, encrypted)

    async def ice_servers(self) -> list[data.IceServer]:
        """The servers that WebRTC should use."""
        result: list[data.IceServer] = await self._later("ice_servers")
        return result

    async def start_call(self, to: str, offer: str) -> str:
        """Rings an account's devices with an SDP offer, and gives the call's name."""
        result: str = await self._later("start_call", to, offer)
        return result

    async def accept_call(self, call: str) -> str:
        """Takes a call on this device, and gives the caller's SDP offer."""
        result: str = await self._later("accept_call", call)
        return result

    async def answer_call(self, call: str, answer: str) -> None:
        """Sends our SDP answer to that."""
        await self._later("answer_call", call, answer)

    async def add_candidate(self, call: str, mid: str, candidate: str) -> None:
        """Sends an ICE candidate of ours."""
        await self._later("add_candidate", call, mid, candidate)

    async def hang_up(self, call: str) -> None:
        """Ends or declines a call, unless it is over."""
        await self._later("hang_up", call)

    async def send_file(self, to: str, path: str | PathLike[str], *, text: str | None = None, encrypt: bool | None = None, sender: str | None = None, id: str | None = None) -> data.File:
        """Uploads a file from the disk, and shares it as `send` does."""
        result: data.File = await self._later("send_file", to, path, text, encrypt, sender, id)
        return result

    async def save_file(self, file: data.File, folder: str | PathLike[str], max_size: int | None = None) -> Path:
        """Fetches a file into a folder as `download` does, and gives its path. Nothing is
        overwritten."""
        return Path(await self._later("save_file", file and file.handle, folder, max_size))


class Blocking(Common):
    def _later(self, name: str, *arguments: object) -> Any:
        raise NotImplementedError

    def ping(self, to: str | None = None) -> None:
        """Waits for an answer from an address, or from our server."""
        self._later("ping", to)

    def send(self, to: str, text: str, *, encrypt: bool | None = None, file: data.File | None = None, sender: str | None = None, id: str | None = None) -> None:
        """Sends a message to an address or to a room that we are in, and ends when the server
        or the room has it. `encrypt` is by default the option `omemo`. A component names
        its `sender`. Give a unique `id` to know the message again if it comes back."""
        self._later("send", to, text, encrypt, file and file.handle, sender, id)

    def add_contact(self, address: str, name: str | None = None) -> None:
        """Puts someone in the roster, and asks to see their presence. Someone who is there
        already keeps their groups, and their name unless you give one."""
        self._later("add_contact", address, name)

    def remove_contact(self, address: str) -> None:
        """Takes someone out of the roster. Neither then sees the other's presence."""
        self._later("remove_contact", address)

    def accept_contact(self, address: str) -> None:
        """Lets someone who has asked see our presence."""
        self._later("accept_contact", address)

    def refuse_contact(self, address: str) -> None:
        """Turns their request down, or takes back what we had allowed."""
        self._later("refuse_contact", address)

    def set_presence(self, availability: Literal["online", "away", "busy", "offline"], status: str | None = None) -> None:
        """Tells our contacts how we are."""
        self._later("set_presence", availability, status)

    def join_room(self, room: str, nickname: str, password: str | None = None) -> data.Room:
        """Enters a room, or creates it, and enters it again after each broken link. With the
        option `history` it is also bookmarked, for all your devices."""
        result: data.Room = self._later("join_room", room, nickname, password)
        return result

    def leave_room(self, room: str) -> None:
        """Leaves a room, and removes its bookmark if `join_room` would have made one."""
        self._later("leave_room", room)

    def set_subject(self, room: str, subject: str) -> None:
        """Sets a room's subject."""
        self._later("set_subject", room, subject)

    def invite(self, room: str, guest: str, reason: str | None = None) -> None:
        """Invites someone to a room."""
        self._later("invite", room, guest, reason)

    def upload(self, name: str, content: bytes, *, media_type: str | None = None, encrypt: bool | None = None) -> data.File:
        """Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`."""
        result: data.File = self._later("upload", name, content, media_type, encrypt)
        return result

    def download(self, file: data.File, max_size: int | None = None) -> bytes:
        """Fetches a file, and checks it. By default it may have 100 MB. Its web server learns
        our IP address."""
        result: bytes = self._later("download", file and file.handle, max_size)
        return result

    def send_xml(self, xml: str) -> None:
        """Sends a message or a presence, and ends when the server has it."""
        self._later("send_xml", xml)

    def request(self, kind: Literal["get", "set"], payload: str, *, to: str | None = None, sender: str | None = None) -> str | None:
        """Sends an iq with this XML in it to an address, or to our account. Gives the XML in
        the answer. A component names its `sender`."""
        result: str | None = self._later("request", kind, payload, to, sender)
        return result

    def own_device(self) -> data.Device:
        """This device."""
        result: data.Device = self._later("own_device")
        return result

    def devices(self, owner: str) -> list[data.Device]:
        """The devices of an account."""
        result: list[data.Device] = self._later("devices", owner)
        return result

    def trust(self, owner: str, fingerprint: str) -> None:
        """Marks a key as authenticated, once you have compared its fingerprint."""
        self._later("trust", owner, fingerprint)

    def distrust(self, owner: str, fingerprint: str) -> None:
        """Stops encrypting for a key."""
        self._later("distrust", owner, fingerprint)

    def create_private_room(self, room: str, nickname: str) -> data.Room:
        """Creates a lasting room for members only, in which messages can be encrypted, and
        enters it as `join_room` does. It fails if the room exists."""
        result: data.Room = self._later("create_private_room", room, nickname)
        return result

    def add_member(self, room: str, member: str) -> None:
        """Lets an account into a private room of ours. `invite` tells them of it."""
        self._later("add_member", room, member)

    def remove_member(self, room: str, member: str) -> None:
        """Puts an account out of a private room of ours. Later messages are not encrypted for
        it."""
        self._later("remove_member", room, member)

    def conversations(self) -> list[data.Conversation]:
        """The conversations, the latest first."""
        result: list[data.Conversation] = self._later("conversations")
        return result

    def conversation(self, address: str) -> data.Conversation | None:
        """One conversation, if anything is stored or set for it."""
        result: data.Conversation | None = self._later("conversation", address)
        return result

    def entries(self, conversation: str, *, limit: int | None = None, before: str | None = None) -> list[data.Entry]:
        """The last entries of a conversation, or those before an entry. The oldest is first."""
        result: list[data.Entry] = self._later("entries", conversation, limit, before)
        return result

    def search(self, words: str, limit: int | None = None) -> list[data.Entry]:
        """The entries that have all of these words, the latest first."""
        result: list[data.Entry] = self._later("search", words, limit)
        return result

    def watch_conversations(self) -> None:
        """Reports the list of conversations now, and whenever it changes."""
        self._later("watch_conversations")

    def watch(self, conversation: str) -> None:
        """Reports the last entries of a conversation now, and whenever they change."""
        self._later("watch", conversation)

    def unwatch(self, conversation: str) -> None:
        """Ends that."""
        self._later("unwatch", conversation)

    def load_earlier(self, conversation: str, count: int | None = None) -> bool:
        """Adds earlier entries to those that are watched, and says whether there are more.
        Beyond 1,000, the latest are dropped, and new ones do not show until `load_later`
        reaches the end or you `watch` again."""
        result: bool = self._later("load_earlier", conversation, count)
        return result

    def load_later(self, conversation: str, count: int | None = None) -> bool:
        """Adds later entries in the same way."""
        result: bool = self._later("load_later", conversation, count)
        return result

    def queue(self, conversation: str, text: str, *, in_reply_to: str | None = None, file: data.File | None = None) -> data.Entry:
        """Stores a message, and sends it when it can, also after a restart. With the option
        `omemo` it is encrypted, unless `set_encrypted` says otherwise. `in_reply_to` is the
        id of an entry."""
        result: data.Entry = self._later("queue", conversation, text, in_reply_to, file and file.handle)
        return result

    def edit(self, id: str, text: str) -> None:
        """Corrects a message of ours."""
        self._later("edit", id, text)

    def retract(self, id: str) -> None:
        """Takes back a message of ours."""
        self._later("retract", id)

    def react(self, id: str, emojis: Sequence[str]) -> None:
        """Makes these our reactions to an entry."""
        self._later("react", id, emojis)

    def retry(self, id: str) -> None:
        """Queues a message again that has failed."""
        self._later("retry", id)

    def mark_read(self, conversation: str) -> None:
        """Marks a conversation as read, on all our devices."""
        self._later("mark_read", conversation)

    def set_encrypted(self, conversation: str, encrypted: bool) -> None:
        """Sets whether `queue` encrypts there. By default it does with the option `omemo`."""
        self._later("set_encrypted", conversation, encrypted)

    def ice_servers(self) -> list[data.IceServer]:
        """The servers that WebRTC should use."""
        result: list[data.IceServer] = self._later("ice_servers")
        return result

    def start_call(self, to: str, offer: str) -> str:
        """Rings an account's devices with an SDP offer, and gives the call's name."""
        result: str = self._later("start_call", to, offer)
        return result

    def accept_call(self, call: str) -> str:
        """Takes a call on this device, and gives the caller's SDP offer."""
        result: str = self._later("accept_call", call)
        return result

    def answer_call(self, call: str, answer: str) -> None:
        """Sends our SDP answer to that."""
        self._later("answer_call", call, answer)

    def add_candidate(self, call: str, mid: str, candidate: str) -> None:
        """Sends an ICE candidate of ours."""
        self._later("add_candidate", call, mid, candidate)

    def hang_up(self, call: str) -> None:
        """Ends or declines a call, unless it is over."""
        self._later("hang_up", call)

    def send_file(self, to: str, path: str | PathLike[str], *, text: str | None = None, encrypt: bool | None = None, sender: str | None = None, id: str | None = None) -> data.File:
        """Uploads a file from the disk, and shares it as `send` does."""
        result: data.File = self._later("send_file", to, path, text, encrypt, sender, id)
        return result

    def save_file(self, file: data.File, folder: str | PathLike[str], max_size: int | None = None) -> Path:
        """Fetches a file into a folder as `download` does, and gives its path. Nothing is
        overwritten."""
        return Path(self._later("save_file", file and file.handle, folder, max_size))


class Starting(Common):
    def _later(self, name: str, *arguments: object) -> Any:
        raise NotImplementedError

    def ping(self, to: str | None = None) -> Ticket[None]:
        """Waits for an answer from an address, or from our server."""
        result: Ticket[None] = self._later("ping", to)
        return result

    def send(self, to: str, text: str, *, encrypt: bool | None = None, file: data.File | None = None, sender: str | None = None, id: str | None = None) -> Ticket[None]:
        """Sends a message to an address or to a room that we are in, and ends when the server
        or the room has it. `encrypt` is by default the option `omemo`. A component names
        its `sender`. Give a unique `id` to know the message again if it comes back."""
        result: Ticket[None] = self._later("send", to, text, encrypt, file and file.handle, sender, id)
        return result

    def add_contact(self, address: str, name: str | None = None) -> Ticket[None]:
        """Puts someone in the roster, and asks to see their presence. Someone who is there
        already keeps their groups, and their name unless you give one."""
        result: Ticket[None] = self._later("add_contact", address, name)
        return result

    def remove_contact(self, address: str) -> Ticket[None]:
        """Takes someone out of the roster. Neither then sees the other's presence."""
        result: Ticket[None] = self._later("remove_contact", address)
        return result

    def accept_contact(self, address: str) -> Ticket[None]:
        """Lets someone who has asked see our presence."""
        result: Ticket[None] = self._later("accept_contact", address)
        return result

    def refuse_contact(self, address: str) -> Ticket[None]:
        """Turns their request down, or takes back what we had allowed."""
        result: Ticket[None] = self._later("refuse_contact", address)
        return result

    def set_presence(self, availability: Literal["online", "away", "busy", "offline"], status: str | None = None) -> Ticket[None]:
        """Tells our contacts how we are."""
        result: Ticket[None] = self._later("set_presence", availability, status)
        return result

    def join_room(self, room: str, nickname: str, password: str | None = None) -> Ticket[data.Room]:
        """Enters a room, or creates it, and enters it again after each broken link. With the
        option `history` it is also bookmarked, for all your devices."""
        result: Ticket[data.Room] = self._later("join_room", room, nickname, password)
        return result

    def leave_room(self, room: str) -> Ticket[None]:
        """Leaves a room, and removes its bookmark if `join_room` would have made one."""
        result: Ticket[None] = self._later("leave_room", room)
        return result

    def set_subject(self, room: str, subject: str) -> Ticket[None]:
        """Sets a room's subject."""
        result: Ticket[None] = self._later("set_subject", room, subject)
        return result

    def invite(self, room: str, guest: str, reason: str | None = None) -> Ticket[None]:
        """Invites someone to a room."""
        result: Ticket[None] = self._later("invite", room, guest, reason)
        return result

    def upload(self, name: str, content: bytes, *, media_type: str | None = None, encrypt: bool | None = None) -> Ticket[data.File]:
        """Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`."""
        result: Ticket[data.File] = self._later("upload", name, content, media_type, encrypt)
        return result

    def download(self, file: data.File, max_size: int | None = None) -> Ticket[bytes]:
        """Fetches a file, and checks it. By default it may have 100 MB. Its web server learns
        our IP address."""
        result: Ticket[bytes] = self._later("download", file and file.handle, max_size)
        return result

    def send_xml(self, xml: str) -> Ticket[None]:
        """Sends a message or a presence, and ends when the server has it."""
        result: Ticket[None] = self._later("send_xml", xml)
        return result

    def request(self, kind: Literal["get", "set"], payload: str, *, to: str | None = None, sender: str | None = None) -> Ticket[str | None]:
        """Sends an iq with this XML in it to an address, or to our account. Gives the XML in
        the answer. A component names its `sender`."""
        result: Ticket[str | None] = self._later("request", kind, payload, to, sender)
        return result

    def own_device(self) -> Ticket[data.Device]:
        """This device."""
        result: Ticket[data.Device] = self._later("own_device")
        return result

    def devices(self, owner: str) -> Ticket[list[data.Device]]:
        """The devices of an account."""
        result: Ticket[list[data.Device]] = self._later("devices", owner)
        return result

    def trust(self, owner: str, fingerprint: str) -> Ticket[None]:
        """Marks a key as authenticated, once you have compared its fingerprint."""
        result: Ticket[None] = self._later("trust", owner, fingerprint)
        return result

    def distrust(self, owner: str, fingerprint: str) -> Ticket[None]:
        """Stops encrypting for a key."""
        result: Ticket[None] = self._later("distrust", owner, fingerprint)
        return result

    def create_private_room(self, room: str, nickname: str) -> Ticket[data.Room]:
        """Creates a lasting room for members only, in which messages can be encrypted, and
        enters it as `join_room` does. It fails if the room exists."""
        result: Ticket[data.Room] = self._later("create_private_room", room, nickname)
        return result

    def add_member(self, room: str, member: str) -> Ticket[None]:
        """Lets an account into a private room of ours. `invite` tells them of it."""
        result: Ticket[None] = self._later("add_member", room, member)
        return result

    def remove_member(self, room: str, member: str) -> Ticket[None]:
        """Puts an account out of a private room of ours. Later messages are not encrypted for
        it."""
        result: Ticket[None] = self._later("remove_member", room, member)
        return result

    def conversations(self) -> Ticket[list[data.Conversation]]:
        """The conversations, the latest first."""
        result: Ticket[list[data.Conversation]] = self._later("conversations")
        return result

    def conversation(self, address: str) -> Ticket[data.Conversation | None]:
        """One conversation, if anything is stored or set for it."""
        result: Ticket[data.Conversation | None] = self._later("conversation", address)
        return result

    def entries(self, conversation: str, *, limit: int | None = None, before: str | None = None) -> Ticket[list[data.Entry]]:
        """The last entries of a conversation, or those before an entry. The oldest is first."""
        result: Ticket[list[data.Entry]] = self._later("entries", conversation, limit, before)
        return result

    def search(self, words: str, limit: int | None = None) -> Ticket[list[data.Entry]]:
        """The entries that have all of these words, the latest first."""
        result: Ticket[list[data.Entry]] = self._later("search", words, limit)
        return result

    def watch_conversations(self) -> Ticket[None]:
        """Reports the list of conversations now, and whenever it changes."""
        result: Ticket[None] = self._later("watch_conversations")
        return result

    def watch(self, conversation: str) -> Ticket[None]:
        """Reports the last entries of a conversation now, and whenever they change."""
        result: Ticket[None] = self._later("watch", conversation)
        return result

    def unwatch(self, conversation: str) -> Ticket[None]:
        """Ends that."""
        result: Ticket[None] = self._later("unwatch", conversation)
        return result

    def load_earlier(self, conversation: str, count: int | None = None) -> Ticket[bool]:
        """Adds earlier entries to those that are watched, and says whether there are more.
        Beyond 1,000, the latest are dropped, and new ones do not show until `load_later`
        reaches the end or you `watch` again."""
        result: Ticket[bool] = self._later("load_earlier", conversation, count)
        return result

    def load_later(self, conversation: str, count: int | None = None) -> Ticket[bool]:
        """Adds later entries in the same way."""
        result: Ticket[bool] = self._later("load_later", conversation, count)
        return result

    def queue(self, conversation: str, text: str, *, in_reply_to: str | None = None, file: data.File | None = None) -> Ticket[data.Entry]:
        """Stores a message, and sends it when it can, also after a restart. With the option
        `omemo` it is encrypted, unless `set_encrypted` says otherwise. `in_reply_to` is the
        id of an entry."""
        result: Ticket[data.Entry] = self._later("queue", conversation, text, in_reply_to, file and file.handle)
        return result

    def edit(self, id: str, text: str) -> Ticket[None]:
        """Corrects a message of ours."""
        result: Ticket[None] = self._later("edit", id, text)
        return result

    def retract(self, id: str) -> Ticket[None]:
        """Takes back a message of ours."""
        result: Ticket[None] = self._later("retract", id)
        return result

    def react(self, id: str, emojis: Sequence[str]) -> Ticket[None]:
        """Makes these our reactions to an entry."""
        result: Ticket[None] = self._later("react", id, emojis)
        return result

    def retry(self, id: str) -> Ticket[None]:
        """Queues a message again that has failed."""
        result: Ticket[None] = self._later("retry", id)
        return result

    def mark_read(self, conversation: str) -> Ticket[None]:
        """Marks a conversation as read, on all our devices."""
        result: Ticket[None] = self._later("mark_read", conversation)
        return result

    def set_encrypted(self, conversation: str, encrypted: bool) -> Ticket[None]:
        """Sets whether `queue` encrypts there. By default it does with the option `omemo`."""
        result: Ticket[None] = self._later("set_encrypted", conversation, encrypted)
        return result

    def ice_servers(self) -> Ticket[list[data.IceServer]]:
        """The servers that WebRTC should use."""
        result: Ticket[list[data.IceServer]] = self._later("ice_servers")
        return result

    def start_call(self, to: str, offer: str) -> Ticket[str]:
        """Rings an account's devices with an SDP offer, and gives the call's name."""
        result: Ticket[str] = self._later("start_call", to, offer)
        return result

    def accept_call(self, call: str) -> Ticket[str]:
        """Takes a call on this device, and gives the caller's SDP offer."""
        result: Ticket[str] = self._later("accept_call", call)
        return result

    def answer_call(self, call: str, answer: str) -> Ticket[None]:
        """Sends our SDP answer to that."""
        result: Ticket[None] = self._later("answer_call", call, answer)
        return result

    def add_candidate(self, call: str, mid: str, candidate: str) -> Ticket[None]:
        """Sends an ICE candidate of ours."""
        result: Ticket[None] = self._later("add_candidate", call, mid, candidate)
        return result

    def hang_up(self, call: str) -> Ticket[None]:
        """Ends or declines a call, unless it is over."""
        result: Ticket[None] = self._later("hang_up", call)
        return result

    def send_file(self, to: str, path: str | PathLike[str], *, text: str | None = None, encrypt: bool | None = None, sender: str | None = None, id: str | None = None) -> Ticket[data.File]:
        """Uploads a file from the disk, and shares it as `send` does."""
        result: Ticket[data.File] = self._later("send_file", to, path, text, encrypt, sender, id)
        return result

    def save_file(self, file: data.File, folder: str | PathLike[str], max_size: int | None = None) -> Ticket[Path]:
        """Fetches a file into a folder as `download` does, and gives its path. Nothing is
        overwritten."""
        result: Ticket[Path] = self._later("save_file", file and file.handle, folder, max_size)
        return result._converted(Path)

    def next_output(self) -> data.Output | None:
        """The next thing for your loop to do. Take all of them after every other call. With
        `data_dir` or files, this also does the work on the disk, and so may block."""
        result: data.Output | None = self._now("next_output")
        return result

    def timeout(self) -> int | None:
        """In how many milliseconds to call `wake`, if at all."""
        result: int | None = self._now("timeout")
        return result

    def wake(self) -> None:
        """Says that time has passed. It is always harmless."""
        self._now("wake")

    def resolved(self, query: int, addresses: Sequence[str]) -> None:
        """Gives a host's IP addresses."""
        self._now("resolved", query, addresses)

    def resolved_service(self, query: int, records: Sequence[str]) -> None:
        """Gives SRV records, each as in a zone file: `PRIORITY WEIGHT PORT TARGET`."""
        self._now("resolved_service", query, records)

    def connected(self, link: int) -> None:
        """Says that a connection is made."""
        self._now("connected", link)

    def wants_bytes(self, link: int) -> bool:
        """Whether to read from a connection now. That is how a slow application slows its peer
        down."""
        result: bool = self._now("wants_bytes", link)
        return result

    def received(self, link: int, data: bytes) -> None:
        """Gives what was read from a connection."""
        self._now("received", link, data)

    def set_congested(self, link: int, congested: bool) -> None:
        """Says whether much waits to be written to a connection, so that an upload pauses."""
        self._now("set_congested", link, congested)

    def disconnected(self, link: int, error: str | None = None) -> None:
        """Says that a connection has ended, or could not be made."""
        self._now("disconnected", link, error)
