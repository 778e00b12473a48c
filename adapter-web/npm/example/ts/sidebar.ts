/** Conversations, contacts, requests and search. */

import type { Client, Contact, Conversation, Event, Invitation } from "../../dist/index.js";
import type { Chat } from "./chat.js";
import { account, ask, attempt, button, dialog, make, onClick, part, row, show } from "./dom.js";
import { summary } from "./entry.js";

export class Sidebar {
  #conversations: readonly Conversation[] = [];
  readonly #invitations = new Map<string, Invitation>();

  constructor(private readonly client: Client, private readonly chat: Chat) {
    onClick("add", () => this.#add());
    onClick("join", () => this.#join(""));
    onClick("create", () => this.#create());
    part("search").oninput = () => attempt(() => this.#search());
    part("presence").onchange = () => attempt(() => this.#announce());
    chat.onOpen = () => this.#draw();
    attempt(() => client.watchConversations());
  }

  async handle(event: Event): Promise<void> {
    if (event.type === "conversationsChanged") this.#conversations = event.conversations;
    else if (event.type === "invitation" && this.#invitations.size < 20) this.#invitations.set(event.room, event);
    else if (!["contactsChanged", "contactRequest", "presenceChanged", "online"].includes(event.type)) return;
    this.#draw();
  }

  #announce(): Promise<void> {
    return this.client.setPresence(part<HTMLSelectElement>("presence").value as Contact["availability"]);
  }

  #draw(): void {
    const { client, chat } = this;
    const contacts = client.contacts();
    const names = new Map(contacts.map((it) => [it.address, it.name]));
    const lines = this.#conversations.map((it) => ({
      address: it.address,
      name: it.name ?? names.get(it.address) ?? it.address,
      last: it.last ? summary(it.last) : "",
      unread: it.unread,
      isOpen: it.address === chat.address,
    }));
    show(part("conversations"), lines, (it) => it.address, (it) => {
      const line = row(it.name, it.last, () => chat.open(it.address));
      line.ariaCurrent = String(it.isOpen);
      if (it.unread) line.append(make("span", { className: "unread", title: "Unread" }, String(it.unread)));
      return make("li", {}, line);
    });
    const unread = lines.reduce((sum, it) => sum + it.unread, 0);
    document.title = unread ? `(${unread}) Tercet Chat` : "Tercet Chat";
    show(part("contacts"), contacts, (it) => it.address, (it) => this.#contact(it));
    const requests = [...client.contactRequests().map((from) => ({ from })), ...this.#invitations.values()];
    show(part("requests"), requests, (it) => JSON.stringify(it), (it) =>
      "from" in it ? this.#request(it.from) : this.#invitation(it),
    );
  }

  #contact({ address, name, availability, status, pending }: Contact): Element {
    const detail = pending ? "asked" : [availability, status].filter(Boolean).join(": ");
    const remove = button("×", async () => {
      if (await dialog(`Remove ${address}?`, [], "Remove")) await this.client.removeContact(address);
    });
    remove.ariaLabel = `Remove ${address}`;
    return make("li", {}, row(name ?? address, detail, () => this.chat.open(address)), remove);
  }

  #request(address: string): Element {
    const accept = button("Accept", async () => {
      const known = this.client.contacts().find((it) => it.address === address);
      await this.client.acceptContact(address);
      if (!known?.subscribed) await this.client.addContact(address, known?.name);
      this.#draw();
    });
    const refuse = button("Refuse", () => this.client.refuseContact(address).then(() => this.#draw()));
    return make("li", {}, `${address} wants to add you.`, accept, refuse);
  }

  #invitation({ room, inviter, password }: Invitation): Element {
    const drop = () => {
      this.#invitations.delete(room);
      this.#draw();
    };
    const join = button("Join", () => this.#join(room, password).then(drop));
    return make("li", {}, `${inviter ?? "Someone"} invites you to ${room}.`, join, button("Ignore", drop));
  }

  async #add(): Promise<void> {
    const [address, name] = (await ask("Add a contact", { Address: "", Name: "" })) ?? [];
    if (!address) return;
    await this.client.addContact(address, name || undefined);
    await this.chat.open(address);
  }

  async #join(suggested: string, known = ""): Promise<void> {
    const fields = { Room: suggested, Nickname: this.client.address().split("@")[0] ?? "", "Password, if any": known };
    const [room, nickname, password] = (await ask("Join or create a room", fields)) ?? [];
    if (!room || !nickname) return;
    const joined = await this.client.joinRoom(room, nickname, password || undefined);
    if (!joined.private && (await dialog("This room does not seem to be private.", [], "Write unencrypted"))) {
      await this.client.setEncrypted(joined.address, false);
    }
    await this.chat.open(joined.address);
  }

  async #create(): Promise<void> {
    const [nickname = "", domain] = account(this.client.address()).split("@");
    const [room, name] = (await ask("Create an encrypted room", { Room: `@conference.${domain}`, Nickname: nickname })) ?? [];
    if (!room || !name) return;
    await this.chat.open((await this.client.createPrivateRoom(room, name)).address);
  }

  async #search(): Promise<void> {
    const input = part<HTMLInputElement>("search");
    const words = input.value;
    const found = words.trim() ? await this.client.search(words) : [];
    if (words !== input.value) return;
    const lines = found.map((it) => {
      const detail = `${it.conversation}, ${it.time.toLocaleDateString()}`;
      return make("li", {}, row(summary(it), detail, () => this.chat.open(it.conversation, it.id)));
    });
    part("results").replaceChildren(...(lines.length ? lines : [make("li", {}, "Nothing found.")]));
    part("results").hidden = !words.trim();
  }
}
