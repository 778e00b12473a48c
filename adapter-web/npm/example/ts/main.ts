/** Logging in, and the loop that hands each event to the parts of the page. */

import { Client, TercetError } from "../../dist/index.js";
import { Chat } from "./chat.js";
import { attempt, complain, describe, make, onClick, part } from "./dom.js";
import { Phone } from "./phone.js";
import { Sidebar } from "./sidebar.js";

interface Login {
  jid: string;
  password: string;
  server: string | undefined;
}

const form = part<HTMLFormElement>("login");
const field = (name: string) => form.elements.namedItem(name) as HTMLInputElement;

async function run(login: Login, how: "log-in" | "sign-up" | "reload"): Promise<void> {
  const client = new Client({
    ...login,
    store: "tercet-chat",
    omemo: true,
    history: true,
    calls: true,
    trace: true,
    signUp: how === "sign-up",
    keepTrying: how === "reload",
    allowPlaintext: /^ws:\/\/(localhost|127\.0\.0\.1)(:\d+)?\//.test(login.server ?? ""),
  });
  await (how === "reload" ? client.open() : client.connect());
  sessionStorage.setItem("login", JSON.stringify(login));
  [form.hidden, part("app").hidden, part("me").textContent] = [true, false, login.jid];
  onClick("log-out", async () => {
    sessionStorage.clear();
    await client.close();
    location.reload();
  });
  const phone = new Phone(client);
  const chat = new Chat(client, phone);
  const parts = [new Sidebar(client, chat), chat, phone];
  showLink("Connecting…", false);
  for await (const event of client.events()) {
    if (event.type === "online") showLink(event.resumed ? "Online, resumed" : "Online", true);
    else if (event.type === "offline") showLink("Offline. What you write is sent later.", false);
    else if (event.type === "failed") complain(event.reason);
    else if (event.type === "traffic") log(`${event.outgoing ? "→" : "←"} ${event.xml}`);
    for (const it of parts) attempt(() => it.handle(event));
  }
}

function showLink(text: string, isOnline: boolean): void {
  part("link").textContent = text;
  part("link").classList.toggle("bad", !isOnline);
  part<HTMLTextAreaElement>("text").placeholder = isOnline ? "Write a message" : "Offline: this is sent later";
}

function log(line: string): void {
  const view = part("console");
  const follows = !view.hidden && view.scrollHeight - view.scrollTop - view.clientHeight < 40;
  view.append(make("div", {}, line.slice(0, 10_000)));
  if (view.childElementCount > 500) view.firstElementChild?.remove();
  if (follows) view.scrollTop = view.scrollHeight;
}

function start(login: Login, how: Parameters<typeof run>[1]): void {
  part("login-error").textContent = "";
  form.inert = true;
  run(login, how).catch((error: unknown) => {
    if (error instanceof TercetError && error.kind === "Login") sessionStorage.removeItem("login");
    [form.hidden, form.inert, part("app").hidden] = [false, false, true];
    part("login-error").textContent = describe(error);
    field("jid").value = login.jid;
    field("password").focus();
  });
}

form.onsubmit = (event) => {
  event.preventDefault();
  const [jid, server] = [field("jid").value.trim(), field("server").value.trim() || undefined];
  start({ jid, password: field("password").value, server }, event.submitter === field("sign-up") ? "sign-up" : "log-in");
};
onClick("show-console", () => {
  const view = part("console");
  view.hidden = !view.hidden;
  view.scrollTop = view.scrollHeight;
  part("show-console").ariaPressed = String(!view.hidden);
});
// The client was suspended when the page was left.
addEventListener("pageshow", (event) => event.persisted && location.reload());

const settings = await fetch("settings.json").then((it) => it.json() as Promise<{ server?: string }>).catch(() => undefined);
field("server").value = settings?.server ?? "";
const saved = sessionStorage.getItem("login");
if (saved) start(JSON.parse(saved) as Login, "reload");
else form.hidden = false;
field("jid").focus();
