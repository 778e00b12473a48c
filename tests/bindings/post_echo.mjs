// The same as post_echo.py.

import { Client } from "tercet";

const [jid, password, server] = process.argv.slice(2);
const client = new Client({ jid, password, server });
for await (const message of client.messages()) client.post(message.replyTo, message.text);
