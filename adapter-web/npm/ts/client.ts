import { Commands } from "./generated.js";
import type { ErrorKind, Event, Message, Options, Request } from "./generated.js";
import type { Failure, Handle, Open } from "./native.js";

/** How a client is set up. */
export interface ClientOptions extends Options {
  /**
   * In a browser, keeps keys and history in IndexedDB under this name, and resumes the session after a
   * reload. Without it they are in memory, and each run is a new device.
   */
  store?: string | undefined;
}

/** A message that can be answered. */
export interface Received extends Message {
  /** Answers where it was said, encrypted if it was. Ends when the server has that. */
  reply(text: string): Promise<void>;
}

/** Gives the XML for the result or nothing, or throws a `TercetError` with a condition. */
export type Handler = (request: Request) => string | undefined | Promise<string | undefined>;

/** Why something has failed. */
export class TercetError extends Error {
  override readonly name = "TercetError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
    /** The XMPP error condition, such as `forbidden`. */
    readonly condition?: string,
    /** Whether trying again later can help. */
    readonly transient = false,
  ) {
    super(message);
  }
}

/** WebAssembly cannot go on after a panic, which comes as an error of the platform's. */
function converted(thrown: unknown): TercetError {
  if (thrown instanceof TercetError) return thrown;
  if (Array.isArray(thrown)) return new TercetError(...(thrown as Failure));
  return new TercetError("Other", String(thrown));
}

export abstract class BaseClient extends Commands {
  protected abstract readonly opener: Open;
  readonly #options: ClientOptions;
  readonly #calls = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  readonly #handlers = new Map<string, Handler>();
  #waiting: (() => void)[] = [];
  #handle: Handle | undefined;
  #opened: Promise<void> | undefined;
  #login: Promise<void> | undefined;
  #ending: TercetError | undefined;
  #unread: Event[] = [];

  constructor(options: ClientOptions) {
    super();
    this.#options = { ...options };
  }

  /** Opens the store and begins to log in, so that history can be read while there is no network. */
  open(): Promise<void> {
    return (this.#opened ??= this.#open());
  }

  /** Logs in, announces presence and, with `omemo`, publishes the keys. A client that has stopped begins anew. */
  async connect(): Promise<void> {
    if (this.#ending) [this.#opened, this.#ending] = [undefined, undefined];
    await this.open();
    try {
      await this.#login;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Logs out, after waiting a few seconds at most for what was sent to be confirmed. */
  async close(): Promise<void> {
    await this.#opened?.catch(() => undefined);
    this.#handle?.close();
    while (this.#handle) await this.#news();
  }

  /**
   * Every event, until the client is closed. Each goes to only one loop. Read them, or `messages`,
   * steadily: a WebSocket cannot be paused, so the link is given up if too much waits.
   */
  async *events(): AsyncGenerator<Event, void> {
    await this.open();
    for (;;) {
      const event = this.#unread.shift() ?? this.#handle?.event();
      if (event) yield event;
      else if (this.#handle) await this.#news();
      else if (!this.#ending) await this.open();
      else if (this.#ending.kind === "Closed") return;
      else throw this.#ending;
    }
  }

  /** Only the messages. Of the other events, failures go to the console. */
  async *messages(): AsyncGenerator<Received, void> {
    for await (const event of this.events()) {
      if (event.type === "message") {
        const reply = (text: string) => this.send(event.replyTo, text, { encrypt: event.encrypted });
        yield Object.assign(event, { reply });
      } else if (event.type === "undelivered" || event.type === "undecryptable" || event.type === "failed") {
        console.warn("tercet: %s: %s", event.type, event.reason);
      }
    }
  }

  /** Has `handler` answer iq requests in `namespace`. */
  onRequest(namespace: string, handler: Handler): void {
    this.#handlers.set(namespace, handler);
    this.#handle?.keep(namespace);
  }

  protected now<T>(name: string, ...values: unknown[]): T {
    try {
      if (!this.#handle) throw this.#ending ?? new TercetError("Closed", "the client is not connected");
      return this.#handle.call(name, values) as T;
    } catch (thrown) {
      throw converted(thrown);
    }
  }

  protected later<T>(name: string, ...values: unknown[]): Promise<T> {
    return this.#outcome(() => this.now(name, ...values));
  }

  #outcome<T>(begin: () => number): Promise<T> {
    return new Promise((resolve, reject) => this.#calls.set(begin(), { resolve, reject }));
  }

  async #open(): Promise<void> {
    const { store, ...options } = this.#options;
    // A copy of the tab gets a copy of sessionStorage, so a session is there only during a reload.
    const [key, storage] = [`tercet ${store} ${options.jid}`, store ? globalThis.sessionStorage : undefined];
    options.state ??= storage?.getItem(key) ?? undefined;
    storage?.removeItem(key);
    const leaving = new AbortController();
    const onNews = (hasStopped: boolean) => {
      if (hasStopped) leaving.abort();
      this.#takeNews(hasStopped);
    };
    const handle = await this.opener(options, store, onNews).catch((thrown: unknown) => {
      throw (this.#ending = converted(thrown));
    });
    this.#handle = handle;
    this.#login = this.#outcome(() => handle.login());
    // The events tell of a lasting failure too.
    this.#login.then(() => delete this.#options.signUp).catch(() => undefined);
    // Another `connect` would send its messages again.
    delete this.#options.state;
    for (const namespace of this.#handlers.keys()) handle.keep(namespace);
    const keep = () => handle.written() && storage?.setItem(key, this.suspend());
    if (storage) addEventListener("pagehide", keep, { signal: leaving.signal });
    // It may have stopped before we had the handle.
    this.#takeNews(leaving.signal.aborted);
  }

  #news(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #takeNews(hasStopped: boolean): void {
    const handle = this.#handle;
    if (!handle) return;
    for (let ended; (ended = handle.take()); ) {
      const [number, hasSucceeded, outcome] = ended;
      if (hasSucceeded) this.#calls.get(number)?.resolve(outcome);
      else this.#calls.get(number)?.reject(converted(outcome));
      this.#calls.delete(number);
    }
    for (let request; (request = handle.request()); ) void this.#answer(request);
    if (hasStopped) {
      for (let event; (event = handle.event()); ) this.#unread.push(event);
      this.#ending = converted(handle.ending());
      for (const call of this.#calls.values()) call.reject(this.#ending);
      this.#calls.clear();
      this.#handle = undefined;
      handle.free();
    }
    for (const wake of this.#waiting.splice(0)) wake();
  }

  async #answer(request: Request): Promise<void> {
    try {
      try {
        this.answerRequest(request.id, await this.#handlers.get(request.namespace)?.(request));
      } catch (error) {
        const condition = error instanceof TercetError ? error.condition : undefined;
        if (!condition) console.error(error);
        this.refuseRequest(request.id, condition ?? "internal-server-error");
      }
    } catch (error) {
      console.warn("tercet: cannot answer a request:", error);
    }
  }
}
