// The same as pings.py.

import { once } from "node:events";
import { Client } from "tercet";

const [jid, password, server, peer] = process.argv.slice(2);
const client = new Client({ jid, password, server, omemo: true });
await client.connect();
console.log("READY");
await once(process.stdin, "data");
for (let number = 0; number < 20; number++) await client.send(peer, `ping ${number}`);
for (let number = 0; number < 20; number++) {
  const { value } = await client.messages().next();
  console.log(value.encrypted ? "encrypted" : "plain", value.text);
}
await client.close();
