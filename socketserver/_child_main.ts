import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { asBuffer, copyOf, toBytes } from "../_internal/base/bytes.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { isPeerFault, messageOf } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
import { isClass } from "../_internal/base/is_class.ts";
import {
  type Assignment,
  ControlLine,
  type ToChild,
  type ToParent,
} from "./_child_protocol.ts";
import { type HandlerClass, runHandler } from "./_run_handler.ts";
import type { Datagram } from "./datagram_server.ts";

/** Where this module is, however the package was installed. */
export const CHILD_MAIN: string = import.meta.url;

/** Global, because a handler's module may import another copy of the package. */
const OWN_HANDLER = Symbol.for(
  "@batteries/net: the handler that this child serves",
);

/** Whether this process is a child that was started for this handler's module. */
export function isChildFor(module: URL): boolean {
  return Reflect.get(globalThis, OWN_HANDLER) === module.href;
}

type Parent = ControlLine<ToChild, ToParent>;

async function connectToParent(path: string): Promise<[Parent, Deno.Conn]> {
  const connect = () => Deno.connect({ transport: "unix", path });
  return [new ControlLine(await connect()), await connect()];
}

async function loadHandler(
  load: () => Promise<{ default?: HandlerClass }>,
  parent: Parent,
): Promise<HandlerClass> {
  try {
    const { default: handlerClass } = await load();
    if (!isClass(handlerClass)) {
      throw new TypeError("its default export is not a handler class");
    }
    parent.send({ type: "ready" });
    return handlerClass;
  } catch (error) {
    parent.send({ type: "error", name: "Error", message: messageOf(error) });
    await parent.connection.writer.flush().catch(ignore);
    Deno.exit(1);
  }
}

/** The client's connection, as the parent relays it over `socket`. */
function openStream(
  socket: Deno.Conn,
  { localAddr, remoteAddr, tls, settings }: NonNullable<
    Assignment["stream"]
  >,
  parent: Parent,
  isInputWhole: Promise<boolean>,
): Connection {
  const connection = new Connection({
    localAddr,
    remoteAddr,
    async read(into) {
      const size = await socket.read(into);
      if (size !== null || await isInputWhole) return size;
      throw new Deno.errors.ConnectionReset("The client's connection was lost");
    },
    write: (bytes) => socket.write(bytes),
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
    setKeepAlive: (isOn = true) => parent.send({ type: "keepAlive", isOn }),
    // The parent holds the client's socket, so these two limits are its job.
  }, { ...settings, writeTimeout: 0, lingerTimeout: 0 });
  connection.tls = tls;
  return connection;
}

/** All that a child does: load its handler, serve one request, and exit. */
export async function serveOneRequest(
  load: () => Promise<{ default?: HandlerClass }>,
  { module, path }: { module: string; path: string },
): Promise<never> {
  Reflect.set(globalThis, OWN_HANDLER, module);
  // The parent removes the folder too, but it may have been killed.
  const removeFolder = () =>
    Deno.remove(dirname(path), { recursive: true }).catch(ignore);
  const [parent, socket] = await connectToParent(path).finally(removeFolder)
    .catch(() => Deno.exit(1));
  // This waits from the start, so that a child exits with its parent while it loads.
  const assigned = parent.receive().then((message) =>
    message?.type === "request" ? message : Deno.exit()
  );
  const handlerClass = await loadHandler(load, parent);
  const { serverAddress, clientAddress, stream, datagram = "" } =
    await assigned;
  const inputEnd = Promise.withResolvers<boolean>();
  const connection = stream &&
    openStream(socket, stream, parent, inputEnd.promise);
  const request: Connection | Datagram = connection ?? {
    data: copyOf(Buffer.from(datagram, "base64")),
    reply(data) {
      const datagram = asBuffer(toBytes(data)).toString("base64");
      parent.send({ type: "reply", datagram });
      return parent.connection.writer.ready();
    },
  };
  (async () => {
    for (let message; (message = await parent.receive());) {
      if (message.type === "inputEnded") inputEnd.resolve(message.isWhole);
      else connection?.stop();
    }
    Deno.exit();
  })();

  try {
    await runHandler(handlerClass, request, clientAddress, {
      serverAddress,
      shutdown() {
        parent.send({ type: "shutdown" });
        return parent.connection.writer.flush();
      },
    });
  } catch (thrown) {
    const { name, message, stack } = thrown instanceof Error
      ? thrown
      : new Error(Deno.inspect(thrown));
    if (!isPeerFault(thrown)) {
      parent.send({ type: "error", name, message, stack });
    }
  }
  await connection?.end();
  await parent.connection.writer.flush().catch(ignore);
  Deno.exit();
}
