// The same as reply_echo.py.

import { Client } from "tercet";

const [jid, server] = process.argv.slice(2);
const client = new Client({ jid, password: process.env.TERCET_PASSWORD, server });
for await (const message of client.messages()) await message.reply(message.text).catch(console.error);
