// converse.js with its views, in Chromium: chromium.mjs URL JID PASSWORD.
// It prints READY once its keys are published, and DONE after each command:
//
//   join ROOM NICKNAME
//   open ADDRESS now       opens a chat
//   send ADDRESS TEXT      encrypted in a room, and plain to a person
//   picture ROOM WIDTH     uploads a new picture, encrypted
//
// It prints `MESSAGE plain|encrypted TEXT` and `PICTURE WIDTH` for what it shows.

import { once } from "node:events";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { delimiter, extname, join } from "node:path";
import { createInterface } from "node:readline";

const [url, jid, password] = process.argv.slice(2);
const { chromium } = createRequire(import.meta.url)("playwright-core");
const root = join(process.env.NODE_PATH, "converse.js/dist");
const paths = process.env.PATH.split(delimiter).map((it) => join(it, "chromium"));
const browser = await chromium.launch({
  executablePath: paths.find(existsSync),
  args: ["--disable-gpu", "--disable-quic"],
});
// Chromium takes no authority from the command line.
const page = await browser.newPage({ ignoreHTTPSErrors: true });
page.on("console", (it) => console.error(it.text().slice(0, 500)));
page.on("pageerror", (it) => console.error(it));
await page.exposeFunction("say", console.log);

// Another origin than the server's, as most sites have.
const types = { ".css": "text/css", ".js": "text/javascript", ".wasm": "application/wasm" };
const site = createServer(async (request, response) => {
  const path = new URL(request.url, "http://127.0.0.1").pathname.replace(/^\/dist/, "");
  const start = "<!doctype html><link rel=stylesheet href=/dist/converse.min.css><body>";
  response.setHeader("content-type", types[extname(path)] ?? "text/html");
  response.end(await readFile(root + path).catch(() => start));
});
await once(site.listen(0, "127.0.0.1"), "listening");
const isOutside = (url) => !["127.0.0.1", "localhost"].includes(url.hostname);
await page.route(isOutside, (route) => route.abort());
await page.goto(`http://127.0.0.1:${site.address().port}`);
await page.evaluate(start, { websocket_url: url, jid, password });
for await (const line of createInterface({ input: process.stdin })) {
  await page.evaluate(obey, line);
  console.log("DONE");
}
await browser.close();
site.close();

async function start(account) {
  const converse = (await import("/dist/converse.min.js")).default;
  converse.plugins.add("driver", {
    initialize() {
      const { api } = (window.internals = this._converse);
      api.listen.on("OMEMOInitialized", () => say("READY"));
    },
  });
  await converse.initialize({
    ...account,
    auto_login: true,
    allow_non_roster_messaging: true,
    assets_path: "/dist/",
    discover_connection_methods: false,
    i18n: "en",
    loglevel: "warn",
    view_mode: "fullscreen",
    whitelisted_plugins: ["driver"],
  });
  const shown = new Set();
  const show = (line) => shown.has(line) || (shown.add(line), say(line));
  setInterval(() => {
    for (const message of internals.state.chatboxes?.models.flatMap((it) => it.messages?.models ?? []) ?? []) {
      show(`MESSAGE ${message.get("is_encrypted") ? "encrypted" : "plain"} ${message.getMessageText()}`);
    }
    for (const image of document.querySelectorAll("converse-chat-message-body img")) {
      show(`PICTURE ${image.naturalWidth}`);
    }
  }, 100);
}

async function obey(line) {
  const { api } = internals;
  const [verb, address, ...words] = line.split(" ");
  const rest = words.join(" ");
  const until = async (condition) => {
    while (!condition()) await new Promise((resolve) => setTimeout(resolve, 100));
  };
  if (verb === "join") {
    const room = await api.rooms.open(address, { nick: rest }, true);
    await until(() => room.isEntered() && room.get("omemo_supported"));
    return void room.save({ omemo_active: true });
  }
  const chat = internals.state.chatboxes.get(address) ?? (await api.chats.open(address, {}, true));
  if (verb === "send") {
    if (!(await chat.sendMessage({ body: rest }))) throw new Error("cannot send");
  } else if (verb === "picture") {
    const canvas = new OffscreenCanvas(Number(rest), 20);
    canvas.getContext("2d").fillRect(0, 0, 10, 10);
    await chat.sendFiles([new File([await canvas.convertToBlob()], "a.png", { type: "image/png" })]);
  }
}
