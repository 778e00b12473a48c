// converse.js without its views, in jsdom, in one encrypted chat: conversejs.mjs URL JID PASSWORD PEER.
// It prints READY once it is published, and a line for each command:
//
//   send TEXT       SENT
//   correct TEXT    SENT; it corrects its last message
//   show            SHOWN JSON: the chat as its views would draw it

import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";

const [url, jid, password, peer] = process.argv.slice(2);
// Unlike `import`, this looks in NODE_PATH.
const require = createRequire(import.meta.url);
const root = join(process.env.NODE_PATH, "converse.js");

const { window } = new (require("jsdom").JSDOM)("", { url: "http://127.0.0.1/" });
for (const name of Object.getOwnPropertyNames(window)) {
  if (!(name in globalThis)) globalThis[name] = window[name];
}
globalThis.addEventListener = window.addEventListener.bind(window);
// Browsers let an `xmlns` attribute without a namespace pass, and jsdom does not.
Object.defineProperty(window.Element.prototype, "outerHTML", {
  get() {
    return new XMLSerializer().serializeToString(this);
  },
});
// It fetches nothing but its own files.
const asset = (path) => readFile(join(root, "dist", path.split("/").pop()));
const headers = { "content-type": "application/wasm" };
globalThis.fetch = async (path) => new Response(await asset(path), { headers });
Object.assign(globalThis, { require, __dirname: dirname(root) });

const { _converse, api, converse } = await import(
  join(root, "src/headless/dist/converse-headless.js")
);

const ready = new Promise((resolve) => {
  converse.plugins.add("driver", { initialize: () => api.listen.on("OMEMOInitialized", resolve) });
});
converse.initialize({
  websocket_url: url,
  jid,
  password,
  auto_login: true,
  allow_non_roster_messaging: true,
  discover_connection_methods: false,
  persistent_store: "sessionStorage",
  whitelisted_plugins: ["driver"],
  loglevel: process.env.TERCET_PEER_LOG ?? "warn",
});
await ready;
const chat = await api.chats.open(peer, {}, true);
console.log("READY");

const describe = (message) => ({
  text: message.get("retracted") ? null : message.getMessageText(),
  encrypted: Boolean(message.get("is_encrypted")),
  edited: Boolean(message.get("edited")),
  reply_to: message.get("reply_to_id") ?? null,
  reactions: Object.values(message.get("reactions") ?? {}).flat(),
  received: Boolean(message.get("received")),
  // Version 14 stores the time of any marker under this name.
  marked: Boolean(message.get("field_name")),
});

for await (const line of createInterface({ input: process.stdin })) {
  const [verb, ...words] = line.split(" ");
  if (verb === "show") {
    console.log("SHOWN", JSON.stringify(chat.messages.map(describe)));
    continue;
  }
  if (verb === "correct") {
    chat.messages.models.findLast((it) => it.get("sender") === "me").save({ correcting: true });
  }
  chat.save({ omemo_active: true });
  if (!(await chat.sendMessage({ body: words.join(" ") }))) throw new Error("cannot send");
  console.log("SENT");
}
process.exit(0);
