// stanza.js with WebRTC, in Chromium: stanza.mjs URL JID PASSWORD.
// It prints READY with its address, answers every call, and takes these commands:
//
//   call ADDRESS     calls that device
//   count            PACKETS N, once audio has come in
//   end              hangs up
//   offer            SDP JSON: what Chromium offers for audio and video
//   answer JSON      SDP JSON: what another connection answers to that SDP
//   accept JSON      CONNECTED, once the first has taken that answer and media flow

import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";

const [url, jid, password] = process.argv.slice(2);
const require = createRequire(import.meta.url);
const { outputFiles } = require("esbuild").buildSync({
  stdin: { contents: "window.XMPP = require('stanza')", resolveDir: process.env.NODE_PATH },
  bundle: true,
  write: false,
  define: { global: "window" },
});
const paths = process.env.PATH.split(delimiter).map((it) => join(it, "chromium"));
const browser = await require("playwright-core").chromium.launch({
  executablePath: paths.find(existsSync),
  args: [
    "--disable-gpu",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    "--allow-loopback-in-peer-connection",
    "--disable-features=WebRtcHideLocalIpsWithMdns",
  ],
});
const page = await browser.newPage({ ignoreHTTPSErrors: true });
page.on("console", (it) => console.error(it.text().slice(0, 500)));
page.on("pageerror", (it) => console.error(it));
await page.exposeFunction("say", console.log);
const site = createServer((_, response) => response.end("<!doctype html>"));
await once(site.listen(0, "127.0.0.1"), "listening");
await page.goto(`http://127.0.0.1:${site.address().port}`);
await page.addScriptTag({ content: outputFiles[0].text });
await page.evaluate(start, { url, jid, password });
for await (const line of createInterface({ input: process.stdin })) {
  await page.evaluate(obey, line);
}
await browser.close();
site.close();

async function start({ url, jid, password }) {
  window.devices = await navigator.mediaDevices.getUserMedia({ audio: true, video: true });
  const transports = { websocket: url, bosh: false };
  window.client = XMPP.createClient({ jid, password, transports, jingle: { iceServers: [] } });
  client.on("session:started", () => (client.sendPresence(), say(`READY ${client.jid}`)));
  client.on("jingle:incoming", async (incoming) => {
    window.session = incoming;
    await session.addTrack(devices.getAudioTracks()[0], devices);
    await session.accept();
  });
  client.on("raw:incoming", (xml) => xml.includes("<error") && console.log(xml));
  client.connect();
}

async function obey(line) {
  const [verb] = line.split(" ");
  const rest = line.slice(verb.length + 1);
  const until = async (condition) => {
    while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 100));
  };
  const received = async (connection, kind) => {
    const all = [...((await connection?.getStats())?.values() ?? [])];
    return all.find((it) => it.type === "inbound-rtp" && it.kind === kind)?.packetsReceived ?? 0;
  };
  const connection = () => {
    const made = new RTCPeerConnection();
    devices.getTracks().forEach((it) => made.addTrack(it, devices));
    return made;
  };
  const describe = async (it) => {
    await it.setLocalDescription();
    await until(() => it.localDescription.sdp.includes("a=candidate"));
    say(`SDP ${JSON.stringify(it.localDescription.sdp)}`);
  };
  if (verb === "call") {
    window.session = client.jingle.createMediaSession(rest);
    await session.addTrack(devices.getAudioTracks()[0], devices);
    await session.start();
  } else if (verb === "count") {
    await until(async () => (await received(window.session?.pc, "audio")) >= 25);
    say(`PACKETS ${await received(session.pc, "audio")}`);
  } else if (verb === "end") {
    session.end("success");
    window.session = undefined;
  } else if (verb === "offer") {
    await describe((window.caller = connection()));
  } else if (verb === "answer") {
    window.callee = connection();
    await callee.setRemoteDescription({ type: "offer", sdp: JSON.parse(rest) });
    await describe(callee);
  } else if (verb === "accept") {
    await caller.setRemoteDescription({ type: "answer", sdp: JSON.parse(rest) });
    for (const side of [caller, callee]) {
      await until(async () => (await received(side, "audio")) && received(side, "video"));
    }
    say("CONNECTED");
  }
}
