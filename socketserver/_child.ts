import { Buffer } from "node:buffer";
import type { Address } from "../_internal/base/address.ts";
import { asBuffer, toBytes } from "../_internal/base/bytes.ts";
import { isPeerFault } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { Work, Workload } from "../_internal/socket/workload.ts";
import { childFlags } from "./_child_flags.ts";
import { CHILD_MAIN } from "./_child_main.ts";
import {
  type Assignment,
  ControlLine,
  type ToChild,
  type ToParent,
} from "./_child_protocol.ts";
import { relay } from "./_child_relay.ts";
import type { BaseServer } from "./base_server.ts";
import type { Datagram } from "./datagram_server.ts";
import type { ForkingOptions } from "./forking_options.ts";

interface Link {
  control: ControlLine<ToParent, ToChild>;
  stream: Deno.Conn;
}

/** The private socket that a child connects to. It is there only until then. */
class Rendezvous {
  readonly folder = Deno.makeTempDirSync({ prefix: "batteries-" });
  readonly path = `${this.folder}/s`;
  #listener: Deno.UnixListener | undefined;

  listen(): void {
    this.#listener = Deno.listen({ transport: "unix", path: this.path });
  }

  /** `undefined` if `remove` comes first. */
  async accept(): Promise<Link | undefined> {
    const next = () => this.#listener?.accept().catch(() => undefined);
    const [control, stream] = [await next(), await next()];
    this.remove();
    if (control && stream) return { control: new ControlLine(control), stream };
    control?.close();
  }

  remove(): void {
    this.#listener?.close();
    this.#listener = undefined;
    try {
      Deno.removeSync(this.folder, { recursive: true });
    } catch {
      // It has been removed already.
    }
  }
}

function describeExit({ code, signal }: Deno.CommandStatus): string {
  return `ended with ${signal ?? `code ${code}`}`;
}

/** A process that serves one request, seen from the server. */
export class Child implements Work {
  /** It has exited or failed to load its handler, and can serve nothing. */
  isGone = false;
  /** Why the handler's module could not be loaded, or else `undefined`. */
  readonly loaded: Promise<string | undefined>;
  readonly #process: Deno.ChildProcess;
  readonly #exited: Promise<Deno.CommandStatus>;
  #link: Link | undefined;
  /** A child that is `assigned` has a request, but is still loading. */
  #state: "spare" | "assigned" | "serving" = "spare";
  #isStopping = false;
  #wasKilled = false;

  constructor(module: URL, options: ForkingOptions, workload: Workload) {
    const rendezvous = new Rendezvous();
    try {
      rendezvous.listen();
      this.#process = new Deno.Command(Deno.execPath(), {
        args: [
          "run",
          ...childFlags(module, options, rendezvous.path),
          "-",
          ...Deno.args,
        ],
        stdin: "piped",
        // Ctrl-C then reaches only the parent, which leads the drain. If the
        // parent dies, the child is left to remove the folder, and exits.
        detached: true,
      }).spawn();
    } catch (error) {
      rendezvous.remove();
      throw error;
    }
    // An import of a literal needs no permission, as one of a variable would.
    const program = `import { serveOneRequest } from ${
      JSON.stringify(CHILD_MAIN)
    };
      await serveOneRequest(
        () => import(${JSON.stringify(module)}),
        ${JSON.stringify({ module, path: rendezvous.path })},
      );`;
    const sent = ReadableStream.from([toBytes(program)])
      .pipeTo(this.#process.stdin).catch(ignore);
    this.#exited = this.#process.status.then(async (status) => {
      this.isGone = true;
      await sent;
      rendezvous.remove();
      return status;
    });
    this.loaded = this.#load(rendezvous);
    Promise.all([this.#exited, this.loaded]).then(() => {
      if (this.#state === "spare") this.#unlink();
      workload.delete(this);
    });
    workload.add(this);
  }

  stop(): void {
    this.#isStopping = true;
    if (this.#state === "serving") this.#link!.control.send({ type: "stop" });
    else if (this.#state === "spare") this.abort();
  }

  abort(): void {
    this.#wasKilled = true;
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has exited by itself.
    }
  }

  /**
   * Resolves when the child has exited. Rejects with what went wrong there,
   * except for a failure to load, which `loaded` tells of.
   */
  async serve(
    request: Connection | Datagram,
    clientAddress: Address,
    server: BaseServer,
  ): Promise<void> {
    this.#state = "assigned";
    const canServe = await this.loaded === undefined && this.#link;
    const failure = canServe &&
      await this.#converse(request, clientAddress, server);
    this.#unlink();
    const status = await this.#exited;
    if (failure) throw failure;
    if (!canServe || status.success || this.#wasKilled) return;
    throw new Error(`The child process ${describeExit(status)}`);
  }

  async #load(rendezvous: Rendezvous): Promise<string | undefined> {
    this.#link = await rendezvous.accept();
    const message = await this.#link?.control.receive();
    if (message?.type === "ready" || this.#wasKilled) return undefined;
    this.isGone = true;
    if (message?.type === "error") return message.message;
    return `its process ${describeExit(await this.#exited)}`;
  }

  /** Hands the request over, and acts on the child's messages. Returns its failure. */
  async #converse(
    request: Connection | Datagram,
    clientAddress: Address,
    server: BaseServer,
  ): Promise<unknown> {
    const { control, stream } = this.#link!;
    const { serverAddress } = server;
    let failure: unknown;
    this.#state = "serving";
    control.send({
      type: "request",
      serverAddress,
      clientAddress,
      ...describe(request),
    });
    if (this.#isStopping) control.send({ type: "stop" });
    const relayed = request instanceof Connection &&
      relay(request, stream, control);
    for (let message; (message = await control.receive());) {
      if (message.type === "shutdown") {
        server.shutdown();
      } else if (message.type === "error") {
        const { name, stack } = message;
        failure = Object.assign(new Error(message.message), { name, stack });
      } else if (message.type === "reply" && "reply" in request) {
        await request.reply(Buffer.from(message.datagram, "base64"))
          .catch((error) => isPeerFault(error) || (failure = error));
      } else if (
        message.type === "keepAlive" && request instanceof Connection
      ) {
        if (!request.closed) request.setKeepAlive(message.isOn);
      }
    }
    await relayed;
    return failure;
  }

  #unlink(): void {
    this.#link?.control.connection.abort();
    this.#link?.stream[Symbol.dispose]();
  }
}

function describe(
  request: Connection | Datagram,
): Pick<Assignment, "stream" | "datagram"> {
  if (!(request instanceof Connection)) {
    return { datagram: asBuffer(request.data).toString("base64") };
  }
  const { localAddr, remoteAddr, tls } = request;
  // Plain values and an HTTP server's login go along; the certificate's key does not.
  const plain = Object.entries(request.settings).filter(([name, value]) =>
    ["number", "string", "boolean"].includes(typeof value) && name !== "key" ||
    name === "auth"
  );
  const settings = Object.fromEntries(plain) as Connection["settings"];
  return { stream: { localAddr, remoteAddr, tls, settings } };
}
