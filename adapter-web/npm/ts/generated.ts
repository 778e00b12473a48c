// Made from bindings/facade: change that, and not this file.

/** The sorts of error. */
export type ErrorKind =
  /** An argument or an option cannot be used. */
  | "InvalidArgument"
  /** The server cannot be reached or trusted, or the session ended first. */
  | "Connection"
  /** The server refused the login. */
  | "Login"
  /** The server has not confirmed a stanza. The text says whether it may have arrived. */
  | "Undelivered"
  /** The other side answered with an error. */
  | "Refused"
  /** No answer came in time. */
  | "Timeout"
  /** The other side lacks the feature, or it was not turned on. */
  | "Unsupported"
  /** It could not be encrypted, so nothing was sent. */
  | "Encryption"
  /** Keys, history or a file could not be read or written. */
  | "Storage"
  /** A file could not be uploaded or downloaded, or is not the one that was shared. */
  | "Transfer"
  /** The client has been closed. */
  | "Closed"
  /** Anything else, such as an answer that cannot be read. */
  | "Other";

/** How a client is set up. */
export interface Options {
  /** Your address, with a resource if you want one. */
  jid: string;
  /** Your password, or a component's secret. */
  password: string;
  /** The server's URL: `xmpp://`, `xmpps://`, `ws://`, `wss://`, `http://` or `https://`;
   * in JavaScript only the last four. By default it is looked up. */
  server?: string | undefined;
  /** Encrypts what you send from end to end, unless a command says otherwise, and
   * decrypts what comes. */
  omemo?: boolean | undefined;
  /** Keeps conversations, catches up with the archive, and joins your bookmarked rooms. */
  history?: boolean | undefined;
  /** Makes and takes calls. */
  calls?: boolean | undefined;
  /** Creates the account first. */
  signUp?: boolean | undefined;
  /** Keeps trying if the server cannot be reached at first. */
  keepTrying?: boolean | undefined;
  /** Permits a connection and files without TLS. */
  allowPlaintext?: boolean | undefined;
  /** Reports every element in both directions, with secrets hidden. */
  trace?: boolean | undefined;
  /** Goes on with the session that `suspend` gave. */
  state?: string | undefined;
}

/** We are logged in, or back after a broken link. */
export interface Online {
  readonly type: "online";
  /** Our full address. */
  readonly address: string;
  /** Whether it is the session from before, so that nothing was lost. */
  readonly resumed: boolean;
}

/** The link is broken. The client keeps trying, and what you send waits. */
export interface Offline {
  readonly type: "offline";
  /** Why. */
  readonly reason: string;
}

/** Something that nobody was waiting for has failed, such as a call that was cancelled. */
export interface Failed {
  readonly type: "failed";
  /** Why. */
  readonly reason: string;
}

/** Someone has written to us, or in a room that we are in. */
export interface Message {
  readonly type: "message";
  /** Their full address. In a room, its resource is their nickname. */
  readonly sender: string;
  /** What they wrote. It is plain text, and never markup. */
  readonly text: string;
  /** Whether it was encrypted from end to end. */
  readonly encrypted: boolean;
  /** Whether it was encrypted by a key that we trust. */
  readonly trusted: boolean;
  /** Where an answer goes: to the sender, or to the room. */
  readonly replyTo: string;
  /** Which of a component's addresses it is for. A client has none here. */
  readonly recipient: string | undefined;
  /** Whether it was said in a room. */
  readonly inRoom: boolean;
  /** When it was sent, if it was kept for us. The sender can forge this. */
  readonly delayedSince: Date | undefined;
  /** The files that it shares. */
  readonly files: readonly File[];
}

/** A message of ours has come back as an error, or one from `post` was not confirmed. */
export interface Undelivered {
  readonly type: "undelivered";
  /** Whom it was for. */
  readonly recipient: string | undefined;
  /** Its text, if that is known. */
  readonly text: string | undefined;
  /** Why. */
  readonly reason: string;
  /** Its id, which is the one that `send` or `post` was given, if any. */
  readonly id: string | undefined;
}

/** Someone in our roster. */
export interface Contact {
  /** Their account. */
  readonly address: string;
  /** Our name for them. */
  readonly name: string | undefined;
  /** Our groups for them. */
  readonly groups: readonly string[];
  /** That of their best device. */
  readonly availability: "online" | "away" | "busy" | "offline";
  /** What they say about it. */
  readonly status: string | undefined;
  /** Whether we may see their presence. */
  readonly subscribed: boolean;
  /** Whether they have yet to answer our request for that. */
  readonly pending: boolean;
}

/** The roster has changed, or has been loaded. */
export interface ContactsChanged {
  readonly type: "contactsChanged";
}

/** Someone asks to see our presence. */
export interface ContactRequest {
  readonly type: "contactRequest";
  /** Their account. */
  readonly address: string;
  /** What they say. */
  readonly reason: string | undefined;
}

/** A device has come online, gone, or changed its presence. */
export interface PresenceChanged {
  readonly type: "presenceChanged";
  /** Its full address. */
  readonly address: string;
  /** What it is now. */
  readonly availability: "online" | "away" | "busy" | "offline";
  /** What it says about that. */
  readonly status: string | undefined;
}

/** A room that we are in. */
export interface Room {
  /** Its address. */
  readonly address: string;
  /** Our nickname there. */
  readonly nickname: string;
  /** Its subject. */
  readonly subject: string | undefined;
  /** The nicknames of all who are in it. */
  readonly occupants: readonly string[];
  /** Whether it is for members only, who see each other's addresses. Only then can we
   * encrypt there. */
  readonly private: boolean;
}

/** We have entered a room, or its occupants, its subject or its settings have changed. */
export interface RoomChanged {
  readonly type: "roomChanged";
  /** Its address. */
  readonly room: string;
}

/** We are out of a room, and stay out. */
export interface RoomLeft {
  readonly type: "roomLeft";
  /** Its address. */
  readonly room: string;
}

/** Someone invites us to a room. */
export interface Invitation {
  readonly type: "invitation";
  /** Its address. */
  readonly room: string;
  /** Who, if that is known. */
  readonly inviter: string | undefined;
  /** What they say. */
  readonly reason: string | undefined;
  /** What `joinRoom` needs. */
  readonly password: string | undefined;
}

/** A file on a web server. All that is said about it is its sender's word. */
export interface File {
  /** A name that is safe on any disk. */
  readonly name: string;
  /** Its size in bytes. */
  readonly size: number | undefined;
  /** Such as `image/png`. */
  readonly mediaType: string | undefined;
  /** Where it is. An encrypted file is of no use without `download`. */
  readonly url: string | undefined;
  /** Whether it is encrypted. */
  readonly encrypted: boolean;
  /** All that the library needs to fetch or share it, its key included. */
  readonly handle: string;
}

/** Someone asks something in a namespace that we have said we handle. */
export interface Request {
  readonly type: "request";
  /** What `answerRequest` and `refuseRequest` need. */
  readonly id: number;
  /** Who asks, unless it is our server. */
  readonly sender: string | undefined;
  /** The type of the iq. */
  readonly kind: "get" | "set";
  /** The namespace of its payload. */
  readonly namespace: string;
  /** Its payload, as XML. */
  readonly payload: string;
  /** Whom they ask. A component has many addresses. */
  readonly recipient: string | undefined;
}

/** A stanza that the library has no use for, such as a message without text. */
export interface Stanza {
  readonly type: "stanza";
  /** All of it. */
  readonly xml: string;
}

/** An element has crossed the link. It takes the option `trace`. */
export interface Traffic {
  readonly type: "traffic";
  /** Whether we sent it. */
  readonly outgoing: boolean;
  /** The element, with secrets hidden. */
  readonly xml: string;
}

/** A device that can read encrypted messages. */
export interface Device {
  /** Its number. */
  readonly id: number;
  /** What to compare with what that device shows. */
  readonly fingerprint: string | undefined;
  /** A key is `automatic` until one of its account's is `authenticated`. Nothing is
   * encrypted for the other two. */
  readonly trust: "undecided" | "automatic" | "authenticated" | "distrusted";
  /** What it calls itself. */
  readonly label: string | undefined;
}

/** An encrypted message has come that this device cannot read. */
export interface Undecryptable {
  readonly type: "undecryptable";
  /** Whose it is, if that is known. */
  readonly sender: string | undefined;
  /** Why. */
  readonly reason: string;
}

/** An account's devices have changed, or our trust in one. */
export interface DevicesChanged {
  readonly type: "devicesChanged";
  /** The account. */
  readonly owner: string;
}

/** One emoji on an entry. */
export interface Reaction {
  /** It may be any short text. */
  readonly emoji: string;
  /** Who has reacted so. */
  readonly senders: readonly string[];
  /** Whether we have. */
  readonly own: boolean;
}

/** A stored message or call, with all that amends it. */
export interface Entry {
  /** Its name in commands. It stays the same across restarts. */
  readonly id: string;
  /** The other account, or the room. */
  readonly conversation: string;
  /** Who wrote it. In a room, the resource is their nickname. */
  readonly sender: string;
  /** Whether we did, on any device. */
  readonly own: boolean;
  /** When. */
  readonly time: Date;
  /** What it is. */
  readonly kind: "message" | "retracted" | "undecryptable" | "answered-call" | "declined-call" | "unanswered-call";
  /** Its latest text. It is plain text, and never markup. */
  readonly text: string;
  /** The files that it shares. */
  readonly files: readonly File[];
  /** Whether it was encrypted from end to end. */
  readonly encrypted: boolean;
  /** Whether it was encrypted by a key that we trust. */
  readonly trusted: boolean;
  /** Whether its text is a correction. */
  readonly edited: boolean;
  /** How far it has come. */
  readonly state: "received" | "pending" | "sending" | "sent" | "delivered" | "displayed" | "failed";
  /** Why it has failed. */
  readonly failure: string | undefined;
  /** Its reactions. */
  readonly reactions: readonly Reaction[];
  /** The text that it answers. */
  readonly quote: string | undefined;
}

/** A chat or a room. */
export interface Conversation {
  /** The other account, the room, or an occupant of one. */
  readonly address: string;
  /** Which of those. */
  readonly kind: "chat" | "room" | "private";
  /** A room's name. */
  readonly name: string | undefined;
  /** How many messages we have yet to read. */
  readonly unread: number;
  /** Whether what we write there is encrypted. */
  readonly encrypted: boolean;
  /** Its last entry. */
  readonly last: Entry | undefined;
}

/** The list that `watchConversations` follows has changed. */
export interface ConversationsChanged {
  readonly type: "conversationsChanged";
  /** All of it, the latest first. */
  readonly conversations: readonly Conversation[];
}

/** The entries that `watch` follows have changed. */
export interface EntriesChanged {
  readonly type: "entriesChanged";
  /** Whose. */
  readonly conversation: string;
  /** All that are loaded, the oldest first. */
  readonly entries: readonly Entry[];
}

/** A STUN or TURN server. */
export interface IceServer {
  /** Its URL. */
  readonly url: string;
  /** The user name for TURN. */
  readonly username: string | undefined;
  /** The password. */
  readonly credential: string | undefined;
}

/** Someone calls. */
export interface IncomingCall {
  readonly type: "incomingCall";
  /** The call's name in commands. */
  readonly call: string;
  /** Their device. */
  readonly caller: string;
  /** Whether they ask for video. */
  readonly video: boolean;
}

/** Our call is answered. */
export interface CallAnswered {
  readonly type: "callAnswered";
  /** Which. */
  readonly call: string;
  /** The answer, for WebRTC. */
  readonly sdp: string;
}

/** The other side of a call has another ICE candidate. */
export interface CallCandidate {
  readonly type: "callCandidate";
  /** Which call. */
  readonly call: string;
  /** The media section. */
  readonly mid: string;
  /** The line, from `candidate:` on. */
  readonly candidate: string;
}

/** A call is over, or rings no more. */
export interface CallEnded {
  readonly type: "callEnded";
  /** Which. */
  readonly call: string;
  /** How. */
  readonly ending: "hung-up" | "declined" | "unanswered" | "taken-elsewhere" | "failed";
}

/** Something that has happened. Later releases add kinds. */
export type Event =
  | Online
  | Offline
  | Failed
  | Message
  | Undelivered
  | ContactsChanged
  | ContactRequest
  | PresenceChanged
  | RoomChanged
  | RoomLeft
  | Invitation
  | Request
  | Stanza
  | Traffic
  | Undecryptable
  | DevicesChanged
  | ConversationsChanged
  | EntriesChanged
  | IncomingCall
  | CallAnswered
  | CallCandidate
  | CallEnded;

/** What a client can be asked to do. */
export abstract class Commands {
  protected abstract now<T>(name: string, ...values: unknown[]): T;
  protected abstract later<T>(name: string, ...values: unknown[]): Promise<T>;

  /** Our full address. */
  address(): string {
    return this.now("address");
  }

  /** Whether there is a session with a working link. */
  isOnline(): boolean {
    return this.now("is_online");
  }

  /** Tries to connect now, as when the network has changed. */
  reconnect(): void {
    return this.now("reconnect");
  }

  /** Stops without ending the session, and gives what the option `state` needs to go on
   * with it. Keep that as you would a password. */
  suspend(): string {
    return this.now("suspend");
  }

  /** Waits for an answer from an address, or from our server. */
  ping(to?: string | undefined): Promise<void> {
    return this.later("ping", to);
  }

  /** Sends a message to an address or to a room that we are in, and ends when the server
   * or the room has it. `encrypt` is by default the option `omemo`. A component names
   * its `sender`. Give a unique `id` to know the message again if it comes back. */
  send(to: string, text: string, options: { encrypt?: boolean | undefined; file?: File | undefined; sender?: string | undefined; id?: string | undefined } = {}): Promise<void> {
    return this.later("send", to, text, options.encrypt, options.file?.handle, options.sender, options.id);
  }

  /** Sends a message to one address, unencrypted, and does not wait. A failure comes as
   * an event. It fails at once if too many messages await confirmation, or with the
   * option `omemo`. */
  post(to: string, text: string, options: { sender?: string | undefined; id?: string | undefined } = {}): void {
    return this.now("post", to, text, options.sender, options.id);
  }

  /** The roster. */
  contacts(): readonly Contact[] {
    return this.now("contacts");
  }

  /** Those whose request to see our presence we have not answered. */
  contactRequests(): readonly string[] {
    return this.now("contact_requests");
  }

  /** Puts someone in the roster, and asks to see their presence. Someone who is there
   * already keeps their groups, and their name unless you give one. */
  addContact(address: string, name?: string | undefined): Promise<void> {
    return this.later("add_contact", address, name);
  }

  /** Takes someone out of the roster. Neither then sees the other's presence. */
  removeContact(address: string): Promise<void> {
    return this.later("remove_contact", address);
  }

  /** Lets someone who has asked see our presence. */
  acceptContact(address: string): Promise<void> {
    return this.later("accept_contact", address);
  }

  /** Turns their request down, or takes back what we had allowed. */
  refuseContact(address: string): Promise<void> {
    return this.later("refuse_contact", address);
  }

  /** Tells our contacts how we are. */
  setPresence(availability: "online" | "away" | "busy" | "offline", status?: string | undefined): Promise<void> {
    return this.later("set_presence", availability, status);
  }

  /** Enters a room, or creates it, and enters it again after each broken link. With the
   * option `history` it is also bookmarked, for all your devices. */
  joinRoom(room: string, nickname: string, password?: string | undefined): Promise<Room> {
    return this.later("join_room", room, nickname, password);
  }

  /** Leaves a room, and removes its bookmark if `joinRoom` would have made one. */
  leaveRoom(room: string): Promise<void> {
    return this.later("leave_room", room);
  }

  /** The rooms that we are in. */
  rooms(): readonly Room[] {
    return this.now("rooms");
  }

  /** Sets a room's subject. */
  setSubject(room: string, subject: string): Promise<void> {
    return this.later("set_subject", room, subject);
  }

  /** Invites someone to a room. */
  invite(room: string, guest: string, reason?: string | undefined): Promise<void> {
    return this.later("invite", room, guest, reason);
  }

  /** Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`. */
  upload(name: string, content: Uint8Array<ArrayBuffer>, options: { mediaType?: string | undefined; encrypt?: boolean | undefined } = {}): Promise<File> {
    return this.later("upload", name, content, options.mediaType, options.encrypt);
  }

  /** Fetches a file, and checks it. By default it may have 100 MB. Its web server learns
   * our IP address. */
  download(file: File, maxSize?: number | undefined): Promise<Uint8Array<ArrayBuffer>> {
    return this.later("download", file?.handle, maxSize);
  }

  /** Sends a message or a presence, and ends when the server has it. */
  sendXml(xml: string): Promise<void> {
    return this.later("send_xml", xml);
  }

  /** Sends an iq with this XML in it to an address, or to our account. Gives the XML in
   * the answer. A component names its `sender`. */
  request(kind: "get" | "set", payload: string, options: { to?: string | undefined; sender?: string | undefined } = {}): Promise<string | undefined> {
    return this.later("request", kind, payload, options.to, options.sender);
  }

  /** Has requests in this namespace reported as events. One that is not answered in 30
   * seconds is refused. */
  handleRequests(namespace: string): void {
    return this.now("handle_requests", namespace);
  }

  /** Answers a request, with this XML in the result. */
  answerRequest(id: number, payload?: string | undefined): void {
    return this.now("answer_request", id, payload);
  }

  /** Answers a request with an error, such as `forbidden`. */
  refuseRequest(id: number, condition: string): void {
    return this.now("refuse_request", id, condition);
  }

  /** This device. */
  ownDevice(): Promise<Device> {
    return this.later("own_device");
  }

  /** The devices of an account. */
  devices(owner: string): Promise<readonly Device[]> {
    return this.later("devices", owner);
  }

  /** Marks a key as authenticated, once you have compared its fingerprint. */
  trust(owner: string, fingerprint: string): Promise<void> {
    return this.later("trust", owner, fingerprint);
  }

  /** Stops encrypting for a key. */
  distrust(owner: string, fingerprint: string): Promise<void> {
    return this.later("distrust", owner, fingerprint);
  }

  /** Creates a lasting room for members only, in which messages can be encrypted, and
   * enters it as `joinRoom` does. It fails if the room exists. */
  createPrivateRoom(room: string, nickname: string): Promise<Room> {
    return this.later("create_private_room", room, nickname);
  }

  /** Lets an account into a private room of ours. `invite` tells them of it. */
  addMember(room: string, member: string): Promise<void> {
    return this.later("add_member", room, member);
  }

  /** Puts an account out of a private room of ours. Later messages are not encrypted for
   * it. */
  removeMember(room: string, member: string): Promise<void> {
    return this.later("remove_member", room, member);
  }

  /** The conversations, the latest first. */
  conversations(): Promise<readonly Conversation[]> {
    return this.later("conversations");
  }

  /** One conversation, if anything is stored or set for it. */
  conversation(address: string): Promise<Conversation | undefined> {
    return this.later("conversation", address);
  }

  /** The last entries of a conversation, or those before an entry. The oldest is first. */
  entries(conversation: string, options: { limit?: number | undefined; before?: string | undefined } = {}): Promise<readonly Entry[]> {
    return this.later("entries", conversation, options.limit, options.before);
  }

  /** The entries that have all of these words, the latest first. */
  search(words: string, limit?: number | undefined): Promise<readonly Entry[]> {
    return this.later("search", words, limit);
  }

  /** Reports the list of conversations now, and whenever it changes. */
  watchConversations(): Promise<void> {
    return this.later("watch_conversations");
  }

  /** Reports the last entries of a conversation now, and whenever they change. */
  watch(conversation: string): Promise<void> {
    return this.later("watch", conversation);
  }

  /** Ends that. */
  unwatch(conversation: string): Promise<void> {
    return this.later("unwatch", conversation);
  }

  /** Adds earlier entries to those that are watched, and says whether there are more.
   * Beyond 1,000, the latest are dropped, and new ones do not show until `loadLater`
   * reaches the end or you `watch` again. */
  loadEarlier(conversation: string, count?: number | undefined): Promise<boolean> {
    return this.later("load_earlier", conversation, count);
  }

  /** Adds later entries in the same way. */
  loadLater(conversation: string, count?: number | undefined): Promise<boolean> {
    return this.later("load_later", conversation, count);
  }

  /** Stores a message, and sends it when it can, also after a restart. With the option
   * `omemo` it is encrypted, unless `setEncrypted` says otherwise. `inReplyTo` is the id
   * of an entry. */
  queue(conversation: string, text: string, options: { inReplyTo?: string | undefined; file?: File | undefined } = {}): Promise<Entry> {
    return this.later("queue", conversation, text, options.inReplyTo, options.file?.handle);
  }

  /** Corrects a message of ours. */
  edit(id: string, text: string): Promise<void> {
    return this.later("edit", id, text);
  }

  /** Takes back a message of ours. */
  retract(id: string): Promise<void> {
    return this.later("retract", id);
  }

  /** Makes these our reactions to an entry. */
  react(id: string, emojis: readonly string[]): Promise<void> {
    return this.later("react", id, emojis);
  }

  /** Queues a message again that has failed. */
  retry(id: string): Promise<void> {
    return this.later("retry", id);
  }

  /** Marks a conversation as read, on all our devices. */
  markRead(conversation: string): Promise<void> {
    return this.later("mark_read", conversation);
  }

  /** Sets whether `queue` encrypts there. By default it does with the option `omemo`. */
  setEncrypted(conversation: string, encrypted: boolean): Promise<void> {
    return this.later("set_encrypted", conversation, encrypted);
  }

  /** The servers that WebRTC should use. */
  iceServers(): Promise<readonly IceServer[]> {
    return this.later("ice_servers");
  }

  /** Rings an account's devices with an SDP offer, and gives the call's name. */
  startCall(to: string, offer: string): Promise<string> {
    return this.later("start_call", to, offer);
  }

  /** Takes a call on this device, and gives the caller's SDP offer. */
  acceptCall(call: string): Promise<string> {
    return this.later("accept_call", call);
  }

  /** Sends our SDP answer to that. */
  answerCall(call: string, answer: string): Promise<void> {
    return this.later("answer_call", call, answer);
  }

  /** Sends an ICE candidate of ours. */
  addCandidate(call: string, mid: string, candidate: string): Promise<void> {
    return this.later("add_candidate", call, mid, candidate);
  }

  /** Ends or declines a call, unless it is over. */
  hangUp(call: string): Promise<void> {
    return this.later("hang_up", call);
  }
}
