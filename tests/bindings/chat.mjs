// The chat client's main jobs in Chromium: chat.mjs URL PASSWORD [SCREENSHOT].

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";

const [url, password, screenshot] = process.argv.slice(2);
const { chromium } = createRequire(import.meta.url)("playwright-core");
const browser = await chromium.launch({
  executablePath: process.env.PATH.split(delimiter).map((it) => join(it, "chromium")).find(existsSync),
  args: [
    "--disable-gpu",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    "--allow-loopback-in-peer-connection",
  ],
});
const [MARKUP, ROOM] = ["<img src=x onerror=alert(1)>", "hall@conference.localhost"];
const press = (scope, name) => scope.getByRole("button", { name, exact: true }).press("Enter");
const entry = (page, hasText) => page.locator("#entries li").filter({ has: page.locator("p", { hasText }) });
const sees = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
const open = (page, hasText) => page.locator("#conversations button", { hasText }).press("Enter");

async function logIn(context, user, secret, verb = "Log in") {
  const page = await context.newPage();
  page.on("pageerror", (error) => assert.fail(error));
  await page.goto(url);
  await page.getByLabel("Address").fill(`${user}@localhost`);
  await page.getByLabel("Password").fill(secret);
  await press(page, verb);
  return page;
}

async function say(page, text) {
  await page.locator("#text").fill(text);
  await page.keyboard.press("Enter");
}

async function fillIn(page, opener, ...values) {
  await press(page, opener);
  for (const [index, value] of values.entries()) await page.locator("dialog input").nth(index).fill(value);
  await page.keyboard.press("Enter");
}

// Lets the test cut a page's link.
function watchSockets() {
  window.WebSocket = class extends WebSocket {
    constructor(address, protocol) {
      super(sessionStorage.getItem("cut") ? "ws://127.0.0.1:1/" : address, protocol);
      window.socket = this;
    }
  };
}

function fillStore(records) {
  const bytes = (text) => Uint8Array.from(atob(text), (it) => it.charCodeAt(0));
  const request = indexedDB.open("tercet-chat ada@localhost", 1);
  request.onupgradeneeded = () => {
    const store = request.result.createObjectStore("records");
    for (const [key, value] of records) store.put(bytes(value), bytes(key));
  };
  return new Promise((resolve) => (request.onsuccess = () => resolve(request.result.close())));
}

const homes = [await browser.newContext({ viewport: { width: 1100, height: 640 } }), await browser.newContext()];
await homes[0].addInitScript(watchSockets);
const [ada, bo] = [await logIn(homes[0], "ada", "wrong"), await logIn(homes[1], "bo", password)];

const steps = {
  async "logging in and signing up"() {
    await sees(ada, "#login-error", /./);
    await ada.getByLabel("Password").fill(password);
    await ada.keyboard.press("Enter");
    const cy = await logIn(await browser.newContext(), "cy", "a new password", "Sign up");
    for (const page of [ada, bo, cy]) await sees(page, "#link", "Online");
    await cy.close();
  },
  async "a second tab gets no keys"() {
    const tab = await logIn(homes[0], "ada", password);
    await sees(tab, "#login-error", "tab");
    await tab.close();
  },
  async "contacts and presence"() {
    await fillIn(ada, "Add contact", "bo@localhost", "Bo");
    await press(bo, "Accept");
    await press(ada, "Accept");
    await bo.locator("#presence").selectOption("busy");
    await sees(ada, "#contacts li", "busy");
  },
  async "encryption, and an unread count"() {
    assert.ok(await ada.getByLabel("Encrypt").isChecked());
    await say(ada, "Shall we walk up to the lake on Sunday?");
    await sees(bo, ".unread", "1");
    await open(bo, "ada@localhost");
    await sees(bo, "#entries li", /encrypted.*Sunday/);
    await bo.locator(".unread").waitFor({ state: "detached" });
  },
  async "a reply, a correction and a reaction"() {
    await press(entry(bo, "Sunday"), "Reply");
    await say(bo, "Yes! I will bring tae.");
    await sees(ada, "blockquote", "Sunday");
    await press(entry(bo, "tae"), "Edit");
    await say(bo, "Yes! I will bring tea.");
    await press(entry(ada, "bring tea"), "React");
    await press(ada.locator("dialog"), "👍");
    await sees(bo, "#entries button", "👍 1");
  },
  async fingerprints() {
    await Promise.all([press(ada, "Keys"), press(bo, "Keys")]);
    const keys = [ada.locator("dialog li code"), bo.locator("dialog p code")];
    assert.equal(await keys[0].textContent(), await keys[1].textContent());
    await press(ada, "It matches");
    await sees(ada, "dialog small", /Checked/);
    for (const page of [ada, bo]) await page.keyboard.press("Escape");
  },
  async "a reload resumes the session"() {
    // It would not while keys are being written.
    await ada.waitForTimeout(1000);
    await ada.reload();
    await sees(ada, "#link", "resumed");
    await say(bo, "Meet at the bridge at ten?");
    await sees(ada, "#entries li", /encrypted.*bridge/);
    await entry(ada, "Sunday").waitFor();
  },
  async "the queue outlasts a reload without a network"() {
    await ada.evaluate(() => (sessionStorage.setItem("cut", "yes"), socket.close()));
    await sees(ada, "#link", "Offline");
    await say(ada, "Ten it is.");
    await sees(ada, "#entries li", /waiting.*Ten it is/);
    await ada.reload();
    await sees(ada, "#entries li", /waiting.*Ten it is/);
    await ada.evaluate(() => sessionStorage.removeItem("cut"));
    await entry(bo, "Ten it is").waitFor();
    await sees(ada, "#entries li", /(delivered|displayed).*Ten it is/);
    if (screenshot) await ada.screenshot({ path: screenshot });
  },
  async "a picture with markup in its name"() {
    const buffer = await ada.screenshot({ clip: { x: 0, y: 0, width: 33, height: 20 } });
    await ada.locator("#file").setInputFiles({ name: "&lt;b&gt;<i>.png", mimeType: "image/png", buffer });
    await press(bo, "Show picture");
    await bo.waitForFunction(() => document.querySelector("#entries img")?.naturalWidth === 33);
    const saving = bo.waitForEvent("download");
    await bo.getByRole("button", { name: "Save &lt;b&gt;" }).press("Enter");
    assert.deepEqual(await readFile(await (await saving).path()), buffer);
  },
  async "a call"() {
    await press(ada, "Call");
    await press(bo, "Answer");
    for (const page of [ada, bo]) await sees(page, "#call-bar", "In a call");
    await press(bo, "Hang up");
    await ada.locator("#call-bar").waitFor({ state: "hidden" });
    await sees(ada, "#entries em", /^Call$/);
  },
  async "an encrypted room, by invitation"() {
    await fillIn(ada, "New group", "den@conference.localhost", "Ada");
    await sees(ada, "#name", /^den/);
    await fillIn(ada, "Invite", "bo@localhost");
    await fillIn(bo, "Join");
    await sees(ada, "#about", /Ada, bo|bo, Ada/);
    await say(ada, "Only for us");
    await sees(bo, "#entries li", /encrypted.*Only for us/);
  },
  async "a room, with markup in a nickname and a message"() {
    await fillIn(ada, "Join room", ROOM, "<b>Ada");
    await press(ada, "Write unencrypted");
    await sees(ada, "#about", "<b>Ada");
    await fillIn(bo, "Join room", ROOM, "Bo");
    await press(bo, "Write unencrypted");
    await sees(bo, "#about", "<b>Ada");
    await say(ada, MARKUP);
    assert.equal(await entry(bo, MARKUP).locator("bdi").textContent(), "<b>Ada");
    assert.equal(await bo.locator("#app :is(img, b, i)").count(), 0);
  },
  async "scrolling back, and search"() {
    for (let number = 1; number <= 55; number++) await say(ada, `line ${number}.`);
    await entry(bo, "line 55.").waitFor();
    await open(bo, "ada@localhost");
    await open(bo, "line 55.");
    await entry(bo, "line 55.").waitFor();
    assert.equal(await entry(bo, "line 1.").count(), 0);
    await bo.locator("#scroller").press("Home");
    await entry(bo, "line 1.").waitFor();
    await bo.getByLabel("Search messages").fill("LAKE");
    await bo.locator("#results button").press("Enter");
    await entry(bo, "Sunday").waitFor();
  },
  async "the console"() {
    await press(bo, "XML");
    await sees(bo, "#console", "<message");
    await press(bo, "XML");
  },
  async "a store of version 1 opens"() {
    const { fingerprint, records } = JSON.parse(await readFile(new URL("../fixtures/indexed-db-1.json", import.meta.url)));
    const home = await browser.newContext();
    const blank = await home.newPage();
    await blank.goto(url);
    await blank.evaluate(fillStore, records);
    const page = await logIn(home, "ada", password);
    await open(page, /^Bo/);
    await sees(page, "#entries li", /edited.*As it was stored/);
    await press(page, "Keys");
    assert.equal(await page.locator("dialog p code").textContent(), fingerprint);
    await home.close();
  },
  async "the plain build over BOSH, from another origin"() {
    const page = await browser.newPage();
    await page.goto(url);
    await page.evaluate(async (secret) => {
      const { Client } = await import("/dist/plain.js");
      const settings = await (await fetch("settings.json")).json();
      const server = new URL("/http-bind", settings.server.replace("ws:", "http:")).href;
      const client = new Client({ jid: "ada@localhost", password: secret, server, allowPlaintext: true });
      await client.connect();
      await client.send("bo@localhost", "Sent by BOSH");
      await client.close();
    }, password);
    await page.close();
    await sees(bo, "#conversations", "Sent by BOSH");
  },
  async "a phone, in the dark"() {
    const background = () => bo.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await bo.emulateMedia({ colorScheme: "dark" });
    assert.notEqual(await background(), light);
    await bo.setViewportSize({ width: 360, height: 640 });
    assert.equal(await bo.evaluate(() => document.documentElement.scrollWidth), 360);
    await press(bo, "Back");
    await bo.locator("#conversations").waitFor();
  },
};

try {
  for (const [name, step] of Object.entries(steps)) {
    await step();
    for (const page of [ada, bo]) assert.equal(await page.locator("#errors").textContent(), "");
    console.log("passed:", name);
  }
} catch (error) {
  for (const page of [ada, bo]) console.error(await page.locator("body").innerText());
  throw error;
} finally {
  await browser.close();
}
