/** How one message looks. */

import type { Client, Entry, File } from "../../dist/index.js";
import { account, attempt, button, dialog, make } from "./dom.js";

export interface Place {
  client: Client;
  isRoom: boolean;
  compose(mode: "reply" | "edit", entry: Entry): void;
}

const EMOJIS = ["👍", "❤️", "😂", "🎉", "😮", "😢"];
/** SVG can hold scripts. */
const PICTURES = new Set(["image/png", "image/jpeg", "image/gif", "image/webp"]);
const NOTES: Partial<Record<Entry["kind"], string>> = {
  retracted: "This message was taken back.",
  undecryptable: "This message was not encrypted for this device.",
  "answered-call": "Call",
  "declined-call": "Declined call",
  "unanswered-call": "Unanswered call",
};

export function summary(entry: Entry): string {
  return NOTES[entry.kind] ?? (entry.text || entry.files.map((it) => it.name).join(", "));
}

export function drawEntry(entry: Entry, place: Place): Element {
  const { client } = place;
  const facts = [
    entry.time.toLocaleString([], { dateStyle: "short", timeStyle: "short" }),
    entry.encrypted && (entry.trusted ? "encrypted" : "encrypted by an unchecked key"),
    entry.edited && "edited",
    entry.own && (entry.state === "pending" ? "waiting" : entry.state),
  ];
  const sender = place.isRoom ? entry.sender.slice(account(entry.sender).length + 1) : account(entry.sender);
  const reactions = entry.reactions.map((it) => {
    const toggle = button(`${it.emoji} ${it.senders.length}`, () => react(client, entry, it.emoji));
    return Object.assign(toggle, { ariaPressed: String(it.own), title: it.senders.join(", ") });
  });
  const note = NOTES[entry.kind];
  return make(
    "li",
    { id: `entry-${entry.id}`, className: entry.own ? "own" : "" },
    make("small", {}, make("bdi", {}, entry.own ? "You" : sender), ["", ...facts.filter(Boolean)].join(" · ")),
    entry.quote !== undefined && make("blockquote", { dir: "auto" }, entry.quote),
    make("p", { dir: "auto" }, ...(note ? [make("em", {}, note)] : linked(entry.text))),
    ...entry.files.map((it) => drawFile(client, it, entry.own)),
    entry.failure !== undefined && make("p", { className: "bad" }, entry.failure),
    ...reactions,
    !note && actions(entry, place),
  );
}

function linked(text: string): (Node | string)[] {
  const link = (href: string) => make("a", { href, target: "_blank", rel: "noreferrer" }, href);
  return text.split(/(https?:\/\/[^\s<>"]*[^\s<>".,;:!?)])/).map((it, index) => (index % 2 ? link(it) : it));
}

function actions(entry: Entry, { client, compose }: Place): Element {
  const pick = () => {
    const choices = EMOJIS.map((it) => make("button", { onclick: () => attempt(() => react(client, entry, it)) }, it));
    return dialog("React", [make("div", {}, ...choices)]);
  };
  const retract = async () => (await dialog("Take this message back?", [], "Take back")) && client.retract(entry.id);
  return make(
    "div",
    { className: "actions" },
    button("Reply", () => compose("reply", entry)),
    button("React", pick),
    entry.own && entry.files.length === 0 && button("Edit", () => compose("edit", entry)),
    entry.own && button("Take back", retract),
    entry.state === "failed" && button("Try again", () => client.retry(entry.id)),
  );
}

function react(client: Client, entry: Entry, emoji: string): Promise<void> {
  const own = entry.reactions.filter((it) => it.own).map((it) => it.emoji);
  return client.react(entry.id, own.includes(emoji) ? own.filter((it) => it !== emoji) : [...own, emoji]);
}

/** The pictures of the open conversation, so that drawing an entry again fetches nothing. */
const pictures = new Map<string, string>();

export function forgetPictures(): void {
  for (const url of pictures.values()) URL.revokeObjectURL(url);
  pictures.clear();
}

/** Fetching tells a web server our IP address, so another's picture waits for a click. */
function drawFile(client: Client, file: File, isOwn: boolean): Element {
  const load = async (type: string) => URL.createObjectURL(new Blob([await client.download(file)], { type }));
  const size = file.size === undefined ? "" : ` (${Math.ceil(file.size / 1000)} kB)`;
  const view = make("div", {}, button(`Save ${file.name}${size}`, async () => {
    const href = await load("application/octet-stream");
    make("a", { href, download: file.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }));
  const type = file.mediaType ?? `image/${file.name.split(".").pop()?.toLowerCase().replace("jpg", "jpeg")}`;
  if (PICTURES.has(type)) {
    const reveal = button("Show picture", async () => {
      const src = pictures.get(file.handle) ?? (await load(type));
      pictures.set(file.handle, src);
      reveal.replaceWith(make("img", { src, alt: file.name }));
    });
    view.prepend(reveal);
    if (pictures.has(file.handle) || (isOwn && client.isOnline())) reveal.click();
  }
  return view;
}
