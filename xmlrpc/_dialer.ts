import type { NetAddress } from "../_internal/base/address.ts";
import { explain, messageOf } from "../_internal/base/errors.ts";
import { onAbort } from "../_internal/base/turn.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { connect } from "../_internal/socket/connect.ts";
import type { Endpoint } from "../_internal/socket/connection.ts";
import { connectPinned } from "./_pinned_tls.ts";
import type { Target } from "./_target.ts";

/** Milliseconds between attempts on a Unix socket whose queue is full. */
const RETRY_TIME = 20;

function certificateAdvice({ hostname }: NetAddress): string {
  const kind = /:|^[\d.]+$/.test(hostname) ? "IP" : "DNS";
  return 'To make a certificate that works in caCerts, add to "openssl req -x509" ' +
    `the flags "-addext subjectAltName=${kind}:${hostname} ` +
    '-addext basicConstraints=critical,CA:FALSE"';
}

/** Opens connections to one server, with TLS if its URL asks for that. */
export class Dialer {
  readonly #target: Target;
  readonly #caCerts: string[];
  /** The last connection was made by `connectPinned`. */
  #isPinned = false;

  constructor(target: Target, caCerts: string[] = []) {
    this.#target = target;
    this.#caCerts = target.protocol !== "https"
      ? []
      : caCerts.flatMap((pem, i) =>
        pem ? certificatesIn(`caCerts[${i}]`, pem) : []
      );
  }

  async dial(signal: AbortSignal): Promise<Endpoint> {
    const { address, protocol } = this.#target;
    if (protocol !== "https" || "path" in address) return this.#connect(signal);
    if (this.#isPinned) {
      try {
        return await connectPinned(address, this.#caCerts, signal);
      } catch {
        // The server may have a proper certificate by now.
        this.#isPinned = false;
      }
    }
    const socket = await this.#connect(signal);
    try {
      return await this.#secure(socket as Deno.TcpConn, address, signal);
    } catch (error) {
      signal.throwIfAborted();
      throw explain(error, `Cannot connect to ${this.#target.label}`);
    }
  }

  async #connect(signal: AbortSignal): Promise<Deno.Conn> {
    while (true) {
      try {
        return await connect(this.#target.address, { timeout: 0, signal });
      } catch (error) {
        if (!(error instanceof Deno.errors.WouldBlock)) throw error;
        await new Promise((resolve) => setTimeout(resolve, RETRY_TIME));
      }
    }
  }

  async #secure(
    socket: Deno.TcpConn,
    address: NetAddress,
    signal: AbortSignal,
  ): Promise<Endpoint> {
    const caCerts = this.#caCerts;
    const secured = await Deno.startTls(socket, {
      hostname: address.hostname,
      caCerts,
    });
    const close = () => secured[Symbol.dispose]();
    const forget = onAbort(signal, close);
    try {
      await secured.handshake();
      return secured;
    } catch (error) {
      close();
      const fail = (reason: unknown): never => {
        const text = `${messageOf(reason)}. ${certificateAdvice(address)}`;
        throw new Deno.errors.InvalidData(text, { cause: error });
      };
      if (messageOf(error).includes("UnsupportedCertVersion")) fail(error);
      if (!messageOf(error).includes("CaUsedAsEndEntity")) throw error;
      const pinned = await connectPinned(address, caCerts, signal).catch(fail);
      this.#isPinned = true;
      return pinned;
    } finally {
      forget();
    }
  }
}
