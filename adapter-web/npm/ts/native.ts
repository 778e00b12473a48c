/** What `native.rs` gives. */

import type { ErrorKind, Event, Request } from "./generated.js";

export type Failure = [kind: ErrorKind, message: string, condition: string | undefined, transient: boolean];

export interface Handle {
  login(): number;
  call(name: string, values: unknown[]): unknown;
  take(): [call: number, hasSucceeded: boolean, outcome: unknown] | undefined;
  event(): Event | undefined;
  keep(namespace: string): void;
  request(): Request | undefined;
  ending(): Failure;
  written(): boolean;
  close(): void;
  free(): void;
}

export type Open = (
  options: object,
  store: string | undefined,
  onNews: (hasStopped: boolean) => void,
) => Promise<Handle>;

export type Load = (source: { module_or_path: URL | Uint8Array }) => Promise<unknown>;

/** Gives an `open` that first loads the WebAssembly, once. Node cannot fetch a file. */
export function loading(load: Load, url: URL, open: Open): Open {
  let loaded: Promise<unknown> | undefined;
  return async (...values) => {
    const files = url.protocol === "file:" ? globalThis.process?.getBuiltinModule("node:fs") : undefined;
    loaded ??= load({ module_or_path: files?.readFileSync(url) ?? url }).catch((error: unknown) => {
      loaded = undefined;
      throw error;
    });
    await loaded;
    return open(...values);
  };
}
