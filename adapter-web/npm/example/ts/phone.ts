/** One audio call at a time. Tercet carries the signalling, and WebRTC the sound. */

import type { CallCandidate, Client, Event } from "../../dist/index.js";
import { account, attempt, button, part } from "./dom.js";

interface Call {
  peer: string;
  /** Ours has none until it rings. */
  name?: string;
  connection?: RTCPeerConnection;
  microphone?: MediaStream;
  /** WebRTC takes these only after the other side's description. */
  early: CallCandidate[];
}

export class Phone {
  #call: Call | undefined;

  constructor(private readonly client: Client) {}

  async call(peer: string): Promise<void> {
    if (this.#call) throw new Error("You are in a call already.");
    const call: Call = (this.#call = { peer, early: [] });
    this.#show(`Calling ${peer}…`);
    await this.#connect(call, async (connection) => {
      const offer = await connection.createOffer();
      call.name = await this.client.startCall(peer, offer.sdp ?? "");
      await connection.setLocalDescription(offer);
    });
  }

  async handle(event: Event): Promise<void> {
    const call = this.#call;
    if (event.type === "incomingCall") {
      if (call) return this.client.hangUp(event.call);
      const incoming: Call = (this.#call = { peer: account(event.caller), name: event.call, early: [] });
      this.#show(`${incoming.peer} is calling.`, button("Answer", () => this.#answer(incoming, event.call)));
    } else if (!call || !("call" in event) || event.call !== call.name) {
      return;
    } else if (event.type === "callAnswered") {
      await this.#describe(call, { type: "answer", sdp: event.sdp });
    } else if (event.type === "callCandidate") {
      call.early.push(event);
      if (call.connection?.remoteDescription) await this.#addCandidates(call);
    } else {
      await this.#end(call);
    }
  }

  #answer(call: Call, name: string): Promise<void> {
    this.#show(`Connecting to ${call.peer}…`);
    return this.#connect(call, async (connection) => {
      await this.#describe(call, { type: "offer", sdp: await this.client.acceptCall(name) });
      const answer = await connection.createAnswer();
      await this.client.answerCall(name, answer.sdp ?? "");
      await connection.setLocalDescription(answer);
    });
  }

  async #connect(call: Call, negotiate: (connection: RTCPeerConnection) => Promise<void>): Promise<void> {
    try {
      const microphone = (call.microphone = await navigator.mediaDevices.getUserMedia({ audio: true }));
      // Without any, a call still works inside one network.
      const servers = await this.client.iceServers().catch(() => []);
      const iceServers = servers.map(({ url, username, credential }) => ({ urls: url, username, credential }));
      const connection = (call.connection = new RTCPeerConnection({ iceServers }));
      for (const track of microphone.getTracks()) connection.addTrack(track, microphone);
      connection.ontrack = ({ track }) => (part<HTMLAudioElement>("speaker").srcObject = new MediaStream([track]));
      connection.onicecandidate = ({ candidate: it }) => {
        const { name } = call;
        if (name && it?.protocol === "udp") attempt(() => this.client.addCandidate(name, it.sdpMid ?? "", it.candidate));
      };
      connection.onconnectionstatechange = () => attempt(async () => {
        if (connection.connectionState === "connected") this.#show(`In a call with ${call.peer}.`);
        if (connection.connectionState !== "failed") return;
        await this.#end(call);
        throw new Error("No sound could get through.");
      });
      if (this.#call === call) await negotiate(connection);
      if (this.#call !== call) await this.#end(call);
    } catch (error) {
      await this.#end(call);
      throw error;
    }
  }

  async #describe(call: Call, description: RTCSessionDescriptionInit): Promise<void> {
    await call.connection?.setRemoteDescription(description);
    await this.#addCandidates(call);
  }

  async #addCandidates({ connection, early }: Call): Promise<void> {
    for (const { mid, candidate } of early.splice(0)) await connection?.addIceCandidate({ sdpMid: mid, candidate });
  }

  async #end(call: Call): Promise<void> {
    for (const track of call.microphone?.getTracks() ?? []) track.stop();
    call.connection?.close();
    if (this.#call === call) [this.#call, part("call-bar").hidden] = [undefined, true];
    if (call.name) await this.client.hangUp(call.name);
  }

  #show(text: string, ...buttons: Node[]): void {
    part("call-bar").replaceChildren(text, " ", ...buttons, button("Hang up", () => this.#call && this.#end(this.#call)));
    part("call-bar").hidden = false;
  }
}
