"""Events, and the records in them. Made from bindings/facade: change that, and not this file."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

__all__ = [
    "Event",
    "Output",
    "Online",
    "Offline",
    "Failed",
    "Message",
    "Undelivered",
    "Contact",
    "ContactsChanged",
    "ContactRequest",
    "PresenceChanged",
    "Room",
    "RoomChanged",
    "RoomLeft",
    "Invitation",
    "File",
    "Request",
    "Stanza",
    "Traffic",
    "Device",
    "Undecryptable",
    "DevicesChanged",
    "Reaction",
    "Entry",
    "Conversation",
    "ConversationsChanged",
    "EntriesChanged",
    "IceServer",
    "IncomingCall",
    "CallAnswered",
    "CallCandidate",
    "CallEnded",
    "Resolve",
    "ResolveService",
    "Connect",
    "Write",
    "Disconnect",
]


class Event:
    """Something that has happened. Later releases add kinds."""

    __slots__ = ()


class Output:
    """Something for an engine's loop to do."""

    __slots__ = ()


@dataclass(slots=True)
class Online(Event):
    """We are logged in, or back after a broken link."""

    address: str
    """Our full address."""

    resumed: bool
    """Whether it is the session from before, so that nothing was lost."""


@dataclass(slots=True)
class Offline(Event):
    """The link is broken. The client keeps trying, and what you send waits."""

    reason: str
    """Why."""


@dataclass(slots=True)
class Failed(Event):
    """Something that nobody was waiting for has failed, such as a call that was cancelled."""

    reason: str
    """Why."""


@dataclass(slots=True)
class Message(Event):
    """Someone has written to us, or in a room that we are in."""

    sender: str
    """Their full address. In a room, its resource is their nickname."""

    text: str
    """What they wrote. It is plain text, and never markup."""

    encrypted: bool
    """Whether it was encrypted from end to end."""

    trusted: bool
    """Whether it was encrypted by a key that we trust."""

    reply_to: str
    """Where an answer goes: to the sender, or to the room."""

    recipient: str | None
    """Which of a component's addresses it is for. A client has none here."""

    in_room: bool
    """Whether it was said in a room."""

    delayed_since: datetime | None
    """When it was sent, if it was kept for us. The sender can forge this."""

    files: list[File]
    """The files that it shares."""


@dataclass(slots=True)
class Undelivered(Event):
    """A message of ours has come back as an error, or one from `post` was not confirmed."""

    recipient: str | None
    """Whom it was for."""

    text: str | None
    """Its text, if that is known."""

    reason: str
    """Why."""

    id: str | None
    """Its id, which is the one that `send` or `post` was given, if any."""


@dataclass(slots=True)
class Contact:
    """Someone in our roster."""

    address: str
    """Their account."""

    name: str | None
    """Our name for them."""

    groups: list[str]
    """Our groups for them."""

    availability: Literal["online", "away", "busy", "offline"]
    """That of their best device."""

    status: str | None
    """What they say about it."""

    subscribed: bool
    """Whether we may see their presence."""

    pending: bool
    """Whether they have yet to answer our request for that."""


@dataclass(slots=True)
class ContactsChanged(Event):
    """The roster has changed, or has been loaded."""


@dataclass(slots=True)
class ContactRequest(Event):
    """Someone asks to see our presence."""

    address: str
    """Their account."""

    reason: str | None
    """What they say."""


@dataclass(slots=True)
class PresenceChanged(Event):
    """A device has come online, gone, or changed its presence."""

    address: str
    """Its full address."""

    availability: Literal["online", "away", "busy", "offline"]
    """What it is now."""

    status: str | None
    """What it says about that."""


@dataclass(slots=True)
class Room:
    """A room that we are in."""

    address: str
    """Its address."""

    nickname: str
    """Our nickname there."""

    subject: str | None
    """Its subject."""

    occupants: list[str]
    """The nicknames of all who are in it."""

    private: bool
    """Whether it is for members only, who see each other's addresses. Only then can we
    encrypt there."""


@dataclass(slots=True)
class RoomChanged(Event):
    """We have entered a room, or its occupants, its subject or its settings have changed."""

    room: str
    """Its address."""


@dataclass(slots=True)
class RoomLeft(Event):
    """We are out of a room, and stay out."""

    room: str
    """Its address."""


@dataclass(slots=True)
class Invitation(Event):
    """Someone invites us to a room."""

    room: str
    """Its address."""

    inviter: str | None
    """Who, if that is known."""

    reason: str | None
    """What they say."""

    password: str | None = field(repr=False)
    """What `join_room` needs."""


@dataclass(slots=True)
class File:
    """A file on a web server. All that is said about it is its sender's word."""

    name: str
    """A name that is safe on any disk."""

    size: int | None
    """Its size in bytes."""

    media_type: str | None
    """Such as `image/png`."""

    url: str | None = field(repr=False)
    """Where it is. An encrypted file is of no use without `download`."""

    encrypted: bool
    """Whether it is encrypted."""

    handle: str = field(repr=False)
    """All that the library needs to fetch or share it, its key included."""


@dataclass(slots=True)
class Request(Event):
    """Someone asks something in a namespace that we have said we handle."""

    id: int
    """What `answer_request` and `refuse_request` need."""

    sender: str | None
    """Who asks, unless it is our server."""

    kind: Literal["get", "set"]
    """The type of the iq."""

    namespace: str
    """The namespace of its payload."""

    payload: str
    """Its payload, as XML."""

    recipient: str | None
    """Whom they ask. A component has many addresses."""


@dataclass(slots=True)
class Stanza(Event):
    """A stanza that the library has no use for, such as a message without text."""

    xml: str
    """All of it."""


@dataclass(slots=True)
class Traffic(Event):
    """An element has crossed the link. It takes the option `trace`."""

    outgoing: bool
    """Whether we sent it."""

    xml: str
    """The element, with secrets hidden."""


@dataclass(slots=True)
class Device:
    """A device that can read encrypted messages."""

    id: int
    """Its number."""

    fingerprint: str | None
    """What to compare with what that device shows."""

    trust: Literal["undecided", "automatic", "authenticated", "distrusted"]
    """A key is `automatic` until one of its account's is `authenticated`. Nothing is
    encrypted for the other two."""

    label: str | None
    """What it calls itself."""


@dataclass(slots=True)
class Undecryptable(Event):
    """An encrypted message has come that this device cannot read."""

    sender: str | None
    """Whose it is, if that is known."""

    reason: str
    """Why."""


@dataclass(slots=True)
class DevicesChanged(Event):
    """An account's devices have changed, or our trust in one."""

    owner: str
    """The account."""


@dataclass(slots=True)
class Reaction:
    """One emoji on an entry."""

    emoji: str
    """It may be any short text."""

    senders: list[str]
    """Who has reacted so."""

    own: bool
    """Whether we have."""


@dataclass(slots=True)
class Entry:
    """A stored message or call, with all that amends it."""

    id: str
    """Its name in commands. It stays the same across restarts."""

    conversation: str
    """The other account, or the room."""

    sender: str
    """Who wrote it. In a room, the resource is their nickname."""

    own: bool
    """Whether we did, on any device."""

    time: datetime
    """When."""

    kind: Literal["message", "retracted", "undecryptable", "answered-call", "declined-call", "unanswered-call"]
    """What it is."""

    text: str
    """Its latest text. It is plain text, and never markup."""

    files: list[File]
    """The files that it shares."""

    encrypted: bool
    """Whether it was encrypted from end to end."""

    trusted: bool
    """Whether it was encrypted by a key that we trust."""

    edited: bool
    """Whether its text is a correction."""

    state: Literal["received", "pending", "sending", "sent", "delivered", "displayed", "failed"]
    """How far it has come."""

    failure: str | None
    """Why it has failed."""

    reactions: list[Reaction]
    """Its reactions."""

    quote: str | None
    """The text that it answers."""


@dataclass(slots=True)
class Conversation:
    """A chat or a room."""

    address: str
    """The other account, the room, or an occupant of one."""

    kind: Literal["chat", "room", "private"]
    """Which of those."""

    name: str | None
    """A room's name."""

    unread: int
    """How many messages we have yet to read."""

    encrypted: bool
    """Whether what we write there is encrypted."""

    last: Entry | None
    """Its last entry."""


@dataclass(slots=True)
class ConversationsChanged(Event):
    """The list that `watch_conversations` follows has changed."""

    conversations: list[Conversation]
    """All of it, the latest first."""


@dataclass(slots=True)
class EntriesChanged(Event):
    """The entries that `watch` follows have changed."""

    conversation: str
    """Whose."""

    entries: list[Entry]
    """All that are loaded, the oldest first."""


@dataclass(slots=True)
class IceServer:
    """A STUN or TURN server."""

    url: str
    """Its URL."""

    username: str | None
    """The user name for TURN."""

    credential: str | None = field(repr=False)
    """The password."""


@dataclass(slots=True)
class IncomingCall(Event):
    """Someone calls."""

    call: str
    """The call's name in commands."""

    caller: str
    """Their device."""

    video: bool
    """Whether they ask for video."""


@dataclass(slots=True)
class CallAnswered(Event):
    """Our call is answered."""

    call: str
    """Which."""

    sdp: str = field(repr=False)
    """The answer, for WebRTC."""


@dataclass(slots=True)
class CallCandidate(Event):
    """The other side of a call has another ICE candidate."""

    call: str
    """Which call."""

    mid: str
    """The media section."""

    candidate: str = field(repr=False)
    """The line, from `candidate:` on."""


@dataclass(slots=True)
class CallEnded(Event):
    """A call is over, or rings no more."""

    call: str
    """Which."""

    ending: Literal["hung-up", "declined", "unanswered", "taken-elsewhere", "failed"]
    """How."""


@dataclass(slots=True)
class Resolve(Output):
    """Look up a host's IP addresses, and call `resolved`."""

    query: int
    """The lookup's number."""

    host: str
    """The host."""


@dataclass(slots=True)
class ResolveService(Output):
    """Look up SRV records, and call `resolved_service`. Without a way to do that, give it
    none."""

    query: int
    """The lookup's number."""

    name: str
    """The records' name."""


@dataclass(slots=True)
class Connect(Output):
    """Open a TCP connection, and call `connected` or `disconnected`."""

    link: int
    """The connection's number."""

    host: str
    """An IP address."""

    port: int
    """The port."""


@dataclass(slots=True)
class Write(Output):
    """Write these bytes, in order."""

    link: int
    """The connection."""

    data: bytes
    """The bytes."""


@dataclass(slots=True)
class Disconnect(Output):
    """Close a connection."""

    link: int
    """The connection."""

    flush: bool
    """Whether to write what is left first."""
