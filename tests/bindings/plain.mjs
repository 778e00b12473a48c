// plain.mjs JID PASSWORD URL: the small build, its errors and its handlers.

import assert from "node:assert/strict";
import { Client, TercetError } from "tercet/plain";

const [jid, password, server] = process.argv.slice(2);
const connect = (options) => new Client({ jid, password, server, ...options }).connect();
await assert.rejects(connect({ password: "wrong" }), { kind: "Login" });
await assert.rejects(connect({ server: "xmpp://127.0.0.1:1" }), { kind: "Connection" });
for (const scheme of ["wss", "https"]) {
  const unreachable = new Client({ jid, password, server: `${scheme}://127.0.0.1:1` });
  await assert.rejects(unreachable.messages().next(), { kind: "Connection" });
}
await assert.rejects(connect({ omemo: true }), { kind: "Unsupported" });
await assert.rejects(connect({ omeno: true }), { kind: "InvalidArgument" });

const client = new Client({ jid, password, server });
client.onRequest("urn:example:sum", ({ kind }) => {
  if (kind === "set") throw new TercetError("Refused", "no", "forbidden");
  return "<sum xmlns='urn:example:sum'>3</sum>";
});
await client.connect();
const [me, question] = [client.address(), "<sum xmlns='urn:example:sum'/>"];
assert.match(await client.request("get", question, { to: me }), />3</);
await assert.rejects(client.request("set", question, { to: me }), { kind: "Refused", condition: "forbidden" });
client.handleRequests("urn:example:event");
const asking = client.request("get", "<what xmlns='urn:example:event'/>", { to: me });
for await (const event of client.events()) {
  if (event.type !== "request") continue;
  client.answerRequest(event.id, "<that xmlns='urn:example:event'/>");
  break;
}
assert.match(await asking, /<that/);
for (const text of [undefined, 1.5, {}, "\0"]) await assert.rejects(client.send(me, text), { kind: "InvalidArgument" });
const odd = '<b>&</b> "a",\n\t\\u0041 \\ 🦊';
await client.send(me, odd);
assert.equal((await client.messages().next()).value.text, odd);
await client.close();
await assert.rejects(client.send(me, "too late"), { kind: "Closed" });
await client.connect();
await client.ping();
await client.close();

// Unless that has closed the client, Node does not exit.
const late = new Client({ jid, password, server, signUp: true });
await assert.rejects(late.messages().next(), (error) => ["Refused", "Unsupported"].includes(error.kind));
