/** Tercet with everything. */

import { BaseClient } from "./client.js";
import load, { open } from "./full/native.js";
import { loading } from "./native.js";

export { type ClientOptions, type Handler, type Received, TercetError } from "./client.js";
export type * from "./generated.js";

const opener = loading(load, new URL("./full/native_bg.wasm", import.meta.url), open);

/** One device of an account. It reconnects and resumes by itself. */
export class Client extends BaseClient {
  protected readonly opener = opener;
}
