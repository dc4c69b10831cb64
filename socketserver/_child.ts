import { Buffer } from "node:buffer";
import type { Address } from "../_internal/base/address.ts";
import { asBuffer, toBytes } from "../_internal/base/bytes.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { isPeerFault } from "../_internal/base/errors.ts";
import { BufferedReader, type Reader } from "../_internal/socket/reader.ts";
import { ignore } from "../_internal/base/turn.ts";
import type { Work, Workload } from "../_internal/socket/workload.ts";
import { WriteQueue, type Writer } from "../_internal/socket/write_queue.ts";
import { childFlags } from "./_child_flags.ts";
import { CHILD_MAIN } from "./_child_main.ts";
import {
  type Assignment,
  ControlLine,
  type ToChild,
  type ToParent,
} from "./_child_protocol.ts";
import type { BaseServer } from "./base_server.ts";
import type { Datagram } from "./datagram_server.ts";
import type { ForkingOptions } from "./forking_options.ts";

async function copy(from: Reader, to: Writer): Promise<void> {
  for (let bytes; (bytes = await from.read());) await to.write(bytes);
}

/** Moves bytes both ways until the child has no more to say. */
async function relay(client: Connection, socket: Deno.Conn): Promise<void> {
  // Not a Connection: a child that stops reading must still be heard out.
  const reader = new BufferedReader(socket);
  const writer = new WriteQueue((bytes) => socket.write(bytes));
  client.idle = false;
  client.reader.timeout = 0;
  client.whenClosed(() => reader.stop());
  copy(client.reader, writer)
    .then(() => writer.flush())
    .then(() => socket.closeWrite())
    .catch(ignore);
  await copy(reader, client.writer).catch(ignore);
  client.end();
  writer.fail(new Deno.errors.BrokenPipe("The child has finished"));
  socket.close();
}

/** A process that serves one request, seen from the server. */
export class Child implements Work {
  /** It has exited, and can serve nothing. */
  isGone = false;
  readonly #process: Deno.ChildProcess;
  readonly #listener: Deno.UnixListener;
  readonly #exited: Promise<Deno.CommandStatus>;
  #control: ControlLine<ToParent, ToChild> | undefined;
  #isAssigned = false;
  #isStopping = false;
  #wasKilled = false;

  constructor(module: URL, options: ForkingOptions, workload: Workload) {
    const folder = Deno.makeTempDirSync({ prefix: "batteries-" });
    const path = `${folder}/socket`;
    let listener: Deno.UnixListener | undefined;
    const cleanUp = () => {
      listener?.close();
      Deno.removeSync(folder, { recursive: true });
    };
    try {
      this.#listener = listener = Deno.listen({ transport: "unix", path });
      this.#process = new Deno.Command(Deno.execPath(), {
        args: ["run", ...childFlags(module, options, path), "-"],
        stdin: "piped",
      }).spawn();
    } catch (error) {
      cleanUp();
      throw error;
    }
    // Static imports need no permission, as a dynamic one would.
    const program = `import handler from ${JSON.stringify(module)};
      import { serveOneRequest } from ${JSON.stringify(CHILD_MAIN)};
      await serveOneRequest(handler, ${JSON.stringify(path)});`;
    const sent = ReadableStream.from([toBytes(program)])
      .pipeTo(this.#process.stdin).catch(ignore);
    this.#exited = this.#process.status.then(async (status) => {
      this.isGone = true;
      await sent;
      try {
        cleanUp();
      } catch {
        // A cleaner of temporary files was there first.
      }
      workload.delete(this);
      return status;
    });
    workload.add(this);
  }

  stop(): void {
    this.#isStopping = true;
    if (this.#isAssigned) this.#control?.send({ type: "stop" });
    else this.abort();
  }

  abort(): void {
    this.#wasKilled = true;
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has exited by itself.
    }
  }

  /** Resolves when the child has exited. Rejects with what went wrong there. */
  async serve(
    request: Connection | Datagram,
    clientAddress: Address,
    server: BaseServer,
  ): Promise<void> {
    this.#isAssigned = true;
    let failure: unknown;
    const socket = await this.#accept();
    if (socket) {
      const control = this.#control = new ControlLine(socket);
      control.send({
        type: "request",
        serverAddress: server.serverAddress,
        clientAddress,
        ...describe(request),
      });
      if (this.#isStopping) control.send({ type: "stop" });
      const relayed = request instanceof Connection &&
        this.#accept().then((stream) => stream && relay(request, stream));
      for (let message; (message = await control.receive());) {
        if (message.type === "shutdown") {
          server.shutdown();
        } else if (message.type === "error") {
          const { name, stack } = message;
          failure = Object.assign(new Error(message.message), { name, stack });
        } else if ("reply" in request) {
          await request.reply(Buffer.from(message.datagram, "base64"))
            .catch((error) => isPeerFault(error) || (failure = error));
        }
      }
      control.connection.abort();
      await relayed;
    }
    const { success, code, signal } = await this.#exited;
    if (failure) throw failure;
    if (success || this.#wasKilled) return;
    throw new Error(`The child process ended with ${signal ?? `code ${code}`}`);
  }

  /** `null` if the child exits first, which closes the listener. */
  #accept(): Promise<Deno.Conn | null> {
    return this.#listener.accept().catch(() => null);
  }
}

function describe(
  request: Connection | Datagram,
): Pick<Assignment, "stream" | "datagram"> {
  if (!(request instanceof Connection)) {
    return { datagram: asBuffer(request.data).toString("base64") };
  }
  const { localAddr, remoteAddr, secure } = request;
  // The limits go along; the certificate's key does not.
  const numbers = Object.entries(request.settings)
    .filter(([, value]) => typeof value === "number");
  const settings = Object.fromEntries(numbers) as Connection["settings"];
  return { stream: { localAddr, remoteAddr, secure, settings } };
}
