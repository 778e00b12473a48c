/** The open conversation. */

import type { Client, Conversation, Entry, Event } from "../../dist/index.js";
import { account, ask, attempt, dialog, onClick, part, show } from "./dom.js";
import { drawEntry, forgetPictures, summary } from "./entry.js";
import { showKeys } from "./keys.js";
import type { Phone } from "./phone.js";

export class Chat {
  /** Empty if none is open. */
  address = "";
  onOpen = (): void => undefined;
  #conversations: readonly Conversation[] = [];
  #context: { mode: "reply" | "edit"; entry: Entry } | undefined;
  #isSeeking = false;
  readonly #drafts = new Map<string, string>();
  readonly #text = part<HTMLTextAreaElement>("text");

  constructor(private readonly client: Client, phone: Phone) {
    const [encrypt, file] = [part<HTMLInputElement>("encrypt"), part<HTMLInputElement>("file")];
    onClick("back", () => this.open(""));
    onClick("call", () => phone.call(this.address));
    onClick("keys", () => showKeys(client, this.#isRoom() ? undefined : account(this.address)));
    onClick("invite", () => this.#invite());
    onClick("leave", () => this.#leave());
    onClick("earlier", () => this.#loadEarlier());
    onClick("attach", () => file.click());
    encrypt.onchange = () => attempt(() => client.setEncrypted(this.address, encrypt.checked));
    file.onchange = () => attempt(() => this.#share([...(file.files ?? [])]).finally(() => (file.value = "")));
    this.#text.onpaste = (event) => attempt(() => this.#share([...(event.clipboardData?.files ?? [])]));
    this.#text.onkeydown = (event) => {
      if (event.key === "Escape") this.#compose();
      if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      attempt(() => this.#send());
    };
    part("composer").onsubmit = (event) => {
      event.preventDefault();
      attempt(() => this.#send());
    };
    part("context").querySelector("button")?.addEventListener("click", () => this.#compose());
    part("scroller").onscroll = () => {
      const { scrollTop, scrollHeight, clientHeight } = part("scroller");
      if (scrollTop === 0 && !part("earlier").hidden) part("earlier").click();
      else if (scrollHeight - scrollTop - clientHeight < 1) attempt(() => this.#returnToEnd());
    };
    document.onvisibilitychange = () => attempt(() => this.#markRead());
    attempt(() => this.open(sessionStorage.getItem("open") ?? ""));
  }

  /** Shows a conversation, at its end or at an entry. */
  async open(address: string, entry?: string): Promise<void> {
    const before = this.address;
    this.#compose();
    this.#drafts.set(before, this.#text.value);
    [this.address, this.#text.value] = [address, this.#drafts.get(address) ?? ""];
    sessionStorage.setItem("open", address);
    [part("chat").hidden, part("empty").hidden, part("earlier").hidden] = [!address, Boolean(address), true];
    part("entries").replaceChildren();
    forgetPictures();
    this.#drawHeader();
    part<HTMLInputElement>("encrypt").checked = true;
    this.onOpen();
    (address ? this.#text : part("search")).focus();
    if (before) await this.client.unwatch(before);
    if (!address || address !== this.address) return;
    const isEncrypted = await this.#isEncrypted(address);
    if (address !== this.address) return;
    part<HTMLInputElement>("encrypt").checked = isEncrypted;
    await this.client.watch(address);
    await this.#markRead();
    if (entry) await this.#seek(address, entry);
  }

  async #seek(address: string, entry: string): Promise<void> {
    this.#isSeeking = true;
    try {
      while (address === this.address && !part(`entry-${entry}`) && (await this.#loadEarlier()));
      await new Promise(requestAnimationFrame);
      part(`entry-${entry}`)?.scrollIntoView({ block: "center" });
    } finally {
      this.#isSeeking = false;
    }
  }

  async handle(event: Event): Promise<void> {
    if (event.type === "conversationsChanged") {
      this.#conversations = event.conversations;
      this.#drawHeader();
      await this.#markRead();
    } else if (event.type === "entriesChanged" && event.conversation === this.address) {
      this.#drawEntries(event.entries);
    } else if (["roomChanged", "roomLeft", "presenceChanged", "contactsChanged"].includes(event.type)) {
      this.#drawHeader();
    }
  }

  #conversation(): Conversation | undefined {
    return this.#conversations.find((it) => it.address === this.address);
  }

  async #isEncrypted(address: string): Promise<boolean> {
    return (await this.client.conversation(address))?.encrypted ?? true;
  }

  /** Far back in a long history, the latest entries are not loaded. */
  async #returnToEnd(): Promise<void> {
    if (!this.#isSeeking && part("entries").childElementCount >= 1000) await this.client.watch(this.address);
  }

  #isRoom(): boolean {
    return this.#conversation()?.kind === "room" || this.client.rooms().some((it) => it.address === this.address);
  }

  #drawHeader(): void {
    const room = this.client.rooms().find((it) => it.address === this.address);
    const contact = this.client.contacts().find((it) => it.address === this.address);
    const about = room ? [room.subject, room.occupants.join(", ")] : [contact?.name && this.address, contact?.availability];
    part("name").textContent = this.#conversation()?.name ?? contact?.name ?? this.address;
    part("about").textContent = about.filter(Boolean).join(" · ");
    [part("call").hidden, part("invite").hidden, part("leave").hidden] = [this.#isRoom(), !room, !room];
  }

  #drawEntries(entries: readonly Entry[]): void {
    const [view, list] = [part("scroller"), part("entries")];
    const [first, below] = [list.firstElementChild?.id, view.scrollHeight - view.scrollTop];
    const follows = below - view.clientHeight < 60;
    if (!first) part("earlier").hidden = entries.length < 50;
    const compose = (mode: "reply" | "edit", entry: Entry) => this.#compose({ mode, entry });
    const place = { client: this.client, isRoom: this.#isRoom(), compose };
    show(list, entries, (it) => it.id, (it) => drawEntry(it, place));
    if (follows) view.scrollTop = view.scrollHeight;
    else if (first !== list.firstElementChild?.id) view.scrollTop = view.scrollHeight - below;
  }

  async #loadEarlier(): Promise<boolean> {
    const hasMore = await this.client.loadEarlier(this.address);
    part("earlier").hidden = !hasMore;
    return hasMore;
  }

  async #markRead(): Promise<void> {
    if (this.#conversation()?.unread && !document.hidden) await this.client.markRead(this.address);
  }

  #compose(context?: { mode: "reply" | "edit"; entry: Entry }): void {
    if (this.#context?.mode === "edit") this.#text.value = "";
    this.#context = context;
    part("context").hidden = !context;
    if (!context) return;
    const label = context.mode === "edit" ? "Correcting" : `Replying to: ${summary(context.entry).slice(0, 80)}`;
    part("context").firstElementChild?.replaceChildren(label);
    if (context.mode === "edit") this.#text.value = context.entry.text;
    this.#text.focus();
  }

  async #send(): Promise<void> {
    const [text, context] = [this.#text.value, this.#context];
    if (!text.trim()) return;
    this.#text.value = "";
    this.#compose();
    try {
      if (context?.mode === "edit") return await this.client.edit(context.entry.id, text);
      await this.client.queue(this.address, text, { inReplyTo: context?.entry.id });
      part("scroller").scrollTop = part("scroller").scrollHeight;
    } catch (error) {
      this.#text.value = text + this.#text.value;
      throw error;
    }
  }

  async #share(files: File[]): Promise<void> {
    const address = this.address;
    for (const file of files) {
      part("attach").textContent = "Uploading…";
      try {
        const data = new Uint8Array(await file.arrayBuffer());
        const encrypt = await this.#isEncrypted(address);
        const shared = await this.client.upload(file.name, data, { mediaType: file.type || undefined, encrypt });
        await this.client.queue(address, "", { file: shared });
      } finally {
        part("attach").textContent = "Attach";
      }
    }
  }

  /** A private room makes its owner's guests members. */
  async #invite(): Promise<void> {
    const room = this.address;
    const [guest] = (await ask(`Invite to ${room}`, { Address: "" })) ?? [];
    if (guest) await this.client.invite(room, guest);
  }

  async #leave(): Promise<void> {
    if (await dialog(`Leave ${this.address}?`, [], "Leave")) await this.client.leaveRoom(this.address);
  }
}
