// An echo bot on @xmpp/client, for `tercet conform-client`: xmpp_client_bot.mjs JID URL

import { createRequire } from "node:module";

// Unlike `import`, this looks in NODE_PATH.
const { client, xml } = await import(createRequire(import.meta.url).resolve("@xmpp/client"));

const [jid, service] = process.argv.slice(2);
const [username, domain] = jid.split("@");
const xmpp = client({ service, domain, username, password: process.env.TERCET_PASSWORD, timeout: 60_000 });

xmpp.on("error", console.error);
xmpp.on("online", () => xmpp.send(xml("presence")).catch(console.error));
xmpp.on("stanza", (stanza) => {
  const body = stanza.getChildText("body", "jabber:client");
  if (stanza.is("message", "jabber:client") && stanza.attrs.type === "chat" && body) {
    xmpp.send(xml("message", { type: "chat", to: stanza.attrs.from }, xml("body", {}, body))).catch(console.error);
  }
});
await xmpp.start().catch(console.error);
