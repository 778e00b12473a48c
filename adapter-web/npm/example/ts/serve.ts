/** Serves the chat client and an XMPP server with two accounts, on loopback: serve.js [PORT] */

import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const CONFIG = `data-dir = "."
allow-plaintext = true
[[listener]]
address = "http://127.0.0.1:0"
[[domain]]
name = "localhost"
registration = { open = true }
[archive]
[rooms]
[upload]
`;
const TYPES: Record<string, string> = {
  ".css": "text/css",
  ".html": "text/html",
  ".js": "text/javascript",
  ".wasm": "application/wasm",
};

const root = fileURLToPath(new URL("../..", import.meta.url));
const tercet = process.env.TERCET ?? join(root, "../../target/debug/tercet");
const [folder, password] = [mkdtempSync(join(tmpdir(), "tercet-chat-")), randomBytes(4).toString("hex")];
const env = { ...process.env, TERCET_CONFIG: join(folder, "server.toml"), TERCET_PASSWORD: password };
writeFileSync(env.TERCET_CONFIG, CONFIG);
for (const user of ["ada", "bo"]) execFileSync(tercet, ["user", "add", `${user}@localhost`], { env });

const xmpp = spawn(tercet, ["serve"], { env, stdio: ["ignore", "pipe", "inherit"] });
xmpp.on("exit", (status) => {
  rmSync(folder, { recursive: true });
  process.exit(status);
});
for (const signal of ["SIGINT", "SIGTERM", "exit"]) process.on(signal, () => xmpp.kill());
let server = "";
for await (const line of createInterface({ input: xmpp.stdout })) {
  const port = /http:\/\/127\.0\.0\.1:(\d+)/.exec(line)?.[1];
  if (port) server = `ws://localhost:${port}/xmpp-websocket`;
  if (line.startsWith("Ready")) break;
}

const site = createServer(async (request, response) => {
  const path = request.url === "/example/" ? "/example/index.html" : (request.url ?? "");
  if (path === "/") return response.writeHead(302, { location: "/example/" }).end();
  if (path === "/example/settings.json") return response.end(JSON.stringify({ server }));
  const type = /^\/(dist|example)(\/\w+)+\.\w+$/.test(path) && TYPES[extname(path)];
  const body = type && (await readFile(join(root, path)).catch(() => undefined));
  return body ? response.writeHead(200, { "content-type": type }).end(body) : response.writeHead(404).end();
});
site.listen(Number(process.argv[2] ?? 8080), "127.0.0.1", () => {
  console.log(`Open http://localhost:${(site.address() as AddressInfo).port}/ in two windows.`);
  console.log(`ada@localhost and bo@localhost have the password ${password}`);
});
