// Server-side TLS over a connection that is already open. `Deno.startTls` is
// for clients only, so this goes through `node:tls`. So does implicit TLS: a
// socket from `Deno.listenTls` stays open if it is closed in mid-handshake, so
// peers that stall there would use up all descriptors.

import { getBuiltinModule } from "node:process";
import { view } from "../base/bytes.ts";
import { loadCertificate } from "./certificate.ts";
import type { TlsOptions } from "./options.ts";
import type { BufferedReader } from "./reader.ts";
import { Condition, nextTurn } from "../base/turn.ts";
import type { WriteQueue } from "./write_queue.ts";

/** The part of a socket that a connection moves its bytes through. */
export interface Transport {
  read(into: Uint8Array): Promise<number | null>;
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  close(): void;
}

const RECORD_HEADER_SIZE = 5;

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

/** Starts a handshake over the plain text's reader and writer. */
export function serveTls(
  plain: { reader: BufferedReader; writer: WriteQueue; transport: Transport },
  options: TlsOptions,
): { transport: Transport; secured: Promise<void> } {
  const { Duplex } = getBuiltinModule("node:stream");
  const { TLSSocket } = getBuiltinModule("node:tls");
  const changes = new Condition();
  const notify = () => changes.notify();
  let failure: unknown;
  let isSecure = false;
  let inputEnded = false;
  let outputEnded = false;
  const records = new RecordBounds();
  const unread: Uint8Array[] = [];

  function fail(error: unknown): void {
    failure ??= error;
    notify();
  }

  async function until(isMet: () => unknown): Promise<void> {
    while (!isMet()) {
      if (failure) throw failure;
      await changes.changed();
    }
  }

  // Bad input in the tick in which a TLSSocket starts makes Deno throw there,
  // where nothing can catch it.
  const started = nextTurn();
  const wire = new Duplex({
    allowHalfOpen: true,
    read() {
      // Backpressure is applied here, since a paused TLSSocket can miss the end.
      started.then(() => until(() => unread.length === 0))
        .then(() => plain.reader.read(65536))
        .then((bytes) => {
          if (bytes) records.feed(bytes);
          // Many clients close without a close_notify, but never inside a record.
          if (bytes || records.isBetweenRecords) this.push(bytes);
          else {fail(
              new Deno.errors.UnexpectedEof(
                "The input ended inside a TLS record",
              ),
            );}
        }, fail);
    },
    write(bytes: Uint8Array, _encoding, done) {
      plain.writer.write(bytes).then(() => done(), fail);
    },
  });
  const socket = new TLSSocket(wire, {
    isServer: true,
    secureContext: loadCertificate(options).context,
  });
  socket.allowHalfOpen = true;
  wire.on("error", fail);
  socket.on("error", fail)
    .on("data", (bytes: Uint8Array) => (unread.push(bytes), notify()))
    .on("secure", () => (isSecure = true, notify()))
    .on("end", () => (inputEnded = true, notify()))
    .on("close", () => fail(new Deno.errors.UnexpectedEof("TLS has ended")));

  const transport: Transport = {
    async read(into) {
      await until(() => unread.length > 0 || inputEnded);
      let size = 0;
      while (unread.length > 0 && size < into.length) {
        const [first] = unread;
        const part = Math.min(into.length - size, first.length);
        into.set(view(first, 0, part), size);
        size += part;
        if (part < first.length) unread[0] = view(first, part);
        else unread.shift();
      }
      notify();
      return size || null;
    },
    async write(bytes) {
      let isWritten = false;
      await until(() => isSecure);
      const part = view(bytes, 0, Math.min(bytes.length, 65536));
      socket.write(part, (error) => {
        if (error) return fail(error);
        isWritten = true;
        notify();
      });
      await until(() => isWritten);
      await plain.writer.flush();
      return part.length;
    },
    async closeWrite() {
      socket.end(() => (outputEnded = true, notify()));
      await until(() => outputEnded);
      await plain.writer.flush();
      await plain.transport.closeWrite();
    },
    close() {
      fail(new Deno.errors.BadResource("The connection is closed"));
      plain.reader.dispose(failure);
      plain.writer.fail(failure);
      socket.destroy();
      wire.destroy();
      plain.transport.close();
    },
  };
  const secured = until(() => isSecure || inputEnded).then(() => {
    if (isSecure) return;
    throw new Deno.errors.UnexpectedEof("The peer left the TLS handshake");
  });
  return { transport, secured };
}
