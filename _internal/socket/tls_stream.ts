// TLS over a connection that is already open, for either side. It goes through
// `node:tls`: Deno's own TLS sockets can't be closed in mid-handshake, so peers
// that stall there would use up all descriptors.

import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { getBuiltinModule } from "../base/builtin.ts";
import { view } from "../base/bytes.ts";
import { blamePeer } from "../base/errors.ts";
import { Condition, DONE, ignore, nextTurn } from "../base/turn.ts";
import type { BufferedReader } from "./reader.ts";
import type { WriteQueue } from "./write_queue.ts";

/** The part of a socket that a connection moves its bytes through. */
export interface Transport {
  read(into: Uint8Array): Promise<number | null>;
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  close(): void;
}

/** A client's certificate, which the server's `clientCa` has signed. */
export interface ClientCertificate {
  /** The subject's common name, if it has one. */
  commonName: string | undefined;
  /** The whole subject, with a line such as `O=Example` for each part. */
  subject: string;
  /** The other names, such as `"DNS:a.test, email:ada@a.test"`. */
  subjectAltName: string | undefined;
  /** The SHA-256 fingerprint, as hex bytes with colons between them. */
  fingerprint256: string;
  /** The certificate itself. `X509Certificate` of `node:crypto` reads it. */
  pem: string;
}

/** What a TLS handshake has settled. */
export interface TlsInfo {
  /** `"TLSv1.2"` or `"TLSv1.3"`. */
  version: string;
  /** The name that the client asked for, if it gave one. */
  serverName?: string;
  /** The protocol that ALPN chose, if both sides named any. */
  alpnProtocol?: string;
  /** Who the client is, on a server with `clientCa`. */
  clientCertificate?: ClientCertificate;
}

/** What differs between a server and a client. */
export interface TlsSide {
  readonly isServer: boolean;
  open(wire: Duplex): TLSSocket;
  /** Called when the handshake is over. Throws to refuse the peer. */
  admit(socket: TLSSocket): TlsInfo;
  /** The error for a failed handshake. `hello` is what the peer sent first. */
  explain(error: Error, hello: Uint8Array | undefined): Error;
}

interface Plain {
  reader: BufferedReader;
  writer: WriteQueue;
  transport: Transport;
}

const RECORD_HEADER_SIZE = 5;
const STEP = 65536;

// One object, since an error's stack trace costs more than the close itself.
export const CLOSED = blamePeer(
  new Deno.errors.BrokenPipe("The connection is closed"),
);

/** Follows where TLS records begin and end in the input (RFC 8446 §5.1). */
class RecordBounds {
  #headerLeft = RECORD_HEADER_SIZE;
  #bodyLeft = 0;

  get isBetweenRecords(): boolean {
    return this.#headerLeft === RECORD_HEADER_SIZE;
  }

  feed(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#headerLeft > 0) {
        // The header ends with the body's length, in two bytes.
        this.#bodyLeft = (this.#bodyLeft << 8 | bytes[at++]) & 0xffff;
        this.#headerLeft--;
      } else {
        const size = Math.min(this.#bodyLeft, bytes.length - at);
        at += size;
        this.#bodyLeft -= size;
      }
      if (this.#headerLeft + this.#bodyLeft === 0) {
        this.#headerLeft = RECORD_HEADER_SIZE;
      }
    }
  }
}

/** The decrypted side of a connection. It starts its handshake at once. */
export class TlsStream implements Transport {
  /** Resolves when the handshake is over, and the peer admitted. */
  readonly secured: Promise<TlsInfo>;

  readonly #plain: Plain;
  readonly #side: TlsSide;
  readonly #wire: Duplex;
  readonly #socket: TLSSocket;
  readonly #changes = new Condition();
  readonly #records = new RecordBounds();
  readonly #unread: Uint8Array[] = [];
  #hello: Uint8Array | undefined;
  #info: TlsInfo | undefined;
  #failure: Error | undefined;
  #inputEnded = false;
  /**
   * A server's session tickets, which wait for its first output. A client that
   * closes with them unread resets the connection, and loses what it has sent.
   */
  #tickets: Uint8Array | "due" | undefined;

  constructor(plain: Plain, side: TlsSide) {
    this.#plain = plain;
    this.#side = side;
    // Bad input in the tick in which a TLSSocket starts makes Deno throw there,
    // where nothing can catch it.
    const started = nextTurn();
    this.#wire = new (getBuiltinModule("node:stream").Duplex)({
      allowHalfOpen: true,
      read: () => void started.then(() => this.#pull()).catch(this.#fail),
      write: (bytes: Uint8Array, _encoding, done) =>
        void this.#send(bytes).then(() => done()),
    }).on("error", this.#fail);
    const socket = this.#socket = side.open(this.#wire);
    socket.allowHalfOpen = true;
    socket.on("data", (bytes: Uint8Array) => {
      this.#unread.push(bytes);
      this.#changes.notify();
    });
    socket.on("end", () => (this.#inputEnded = true, this.#changes.notify()));
    socket.on(side.isServer ? "secure" : "secureConnect", () => this.#admit());
    // An error of TLS itself comes of what the peer has sent.
    socket.on(
      "error",
      (error) => this.#fail(side.isServer ? blamePeer(error) : error),
    );
    socket.on("close", () => this.#fail(CLOSED));
    this.secured = this.#until(() => this.#info).then(() => this.#info!);
  }

  async read(into: Uint8Array): Promise<number | null> {
    const unread = this.#unread;
    await this.#until(() =>
      this.#info && (unread.length > 0 || this.#inputEnded)
    );
    let size = 0;
    while (unread.length > 0 && size < into.length) {
      const [first] = unread;
      const part = Math.min(into.length - size, first.length);
      into.set(view(first, 0, part), size);
      size += part;
      if (part < first.length) unread[0] = view(first, part);
      else unread.shift();
    }
    this.#changes.notify();
    return size || null;
  }

  async write(bytes: Uint8Array): Promise<number> {
    const part = view(bytes, 0, Math.min(bytes.length, STEP));
    await this.#output((done) => this.#socket.write(part, done));
    return part.length;
  }

  async closeWrite(): Promise<void> {
    await this.#output((done) => this.#socket.end(done));
    await this.#plain.transport.closeWrite();
  }

  close(): void {
    this.#fail(CLOSED);
    this.#plain.reader.dispose(this.#failure);
    this.#plain.writer.fail(this.#failure);
    this.#socket.destroy();
    this.#wire.destroy();
    this.#plain.transport.close();
  }

  /** Ends the handshake, if it is not over, with this error. */
  readonly giveUp = (error: Error): void => this.#fail(error);

  #admit(): void {
    if (this.#failure) return;
    try {
      this.#info = this.#side.admit(this.#socket);
      if (this.#side.isServer && this.#info.version === "TLSv1.3") {
        this.#tickets = "due";
      }
      this.#changes.notify();
    } catch (error) {
      this.#fail(error as Error);
    }
  }

  /** Backpressure is applied here, since a paused TLSSocket can miss the end. */
  async #pull(): Promise<void> {
    if (this.#unread.length > 0) {
      await this.#until(() => this.#unread.length === 0);
    }
    const bytes = await this.#plain.reader.read(STEP);
    if (bytes) {
      this.#hello ??= bytes.slice(0, 16);
      this.#records.feed(bytes);
    } else if (!this.#info) {
      throw new Deno.errors.UnexpectedEof("the peer left the TLS handshake");
    } else if (!this.#records.isBetweenRecords) {
      // Many peers close without a close_notify, but never inside a record.
      throw new Deno.errors.UnexpectedEof(
        "The input ended inside a TLS record",
      );
    } else if (!this.#side.isServer) {
      // A reply may run to the close, and then only a close_notify shows it whole.
      await nextTurn();
      if (!this.#inputEnded) {
        throw new Deno.errors.UnexpectedEof(
          "the server closed without a TLS close_notify",
        );
      }
    }
    this.#wire.push(bytes);
  }

  #send(records: Uint8Array): Promise<void> {
    const tickets = this.#tickets;
    this.#tickets = tickets === "due" ? records : undefined;
    if (tickets === "due") return DONE;
    if (tickets) this.#plain.writer.push(tickets);
    // The next `flush` tells of a failure, and what has come can still be read.
    return this.#plain.writer.write(records).catch(ignore);
  }

  async #output(
    act: (done: (error?: Error | null) => void) => unknown,
  ): Promise<void> {
    let isDone = false;
    if (!this.#info) await this.secured;
    if (this.#tickets === "due") this.#tickets = undefined;
    act((error) => {
      if (error) return this.#fail(error);
      isDone = true;
      this.#changes.notify();
    });
    await this.#until(() => isDone);
    await this.#plain.writer.flush();
  }

  async #until(isMet: () => unknown): Promise<void> {
    while (!isMet()) {
      if (this.#failure) throw this.#failure;
      await this.#changes.changed();
    }
  }

  readonly #fail = (error: Error): void => {
    this.#failure ??= this.#info
      ? error
      : this.#side.explain(error, this.#hello);
    this.#changes.notify();
  };
}
