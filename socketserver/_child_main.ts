import { Buffer } from "node:buffer";
import { asBuffer, copyOf, toBytes } from "../_internal/base/bytes.ts";
import { Connection } from "../_internal/socket/connection.ts";
import { isPeerFault } from "../_internal/base/errors.ts";
import { ignore } from "../_internal/base/turn.ts";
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

async function openStream(
  path: string,
  stream: NonNullable<Assignment["stream"]>,
): Promise<Connection> {
  const socket = await Deno.connect({ transport: "unix", path });
  const connection = new Connection({
    localAddr: stream.localAddr,
    remoteAddr: stream.remoteAddr,
    read: (into) => socket.read(into),
    write: (bytes) => socket.write(bytes),
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
  }, stream.settings);
  connection.secure = stream.secure;
  return connection;
}

/** All that a child does: wait for one request, serve it, and exit. */
export async function serveOneRequest(
  handlerClass: HandlerClass,
  path: string,
): Promise<never> {
  // Ctrl-C reaches the whole process group, but the parent leads the drain.
  Deno.addSignalListener("SIGINT", ignore);
  const parent = new ControlLine<ToChild, ToParent>(
    await Deno.connect({ transport: "unix", path }),
  );
  const assignment = await parent.receive();
  if (assignment?.type !== "request") Deno.exit();
  const { serverAddress, clientAddress, stream, datagram = "" } = assignment;
  const connection = stream && await openStream(path, stream);
  const request: Connection | Datagram = connection ?? {
    data: copyOf(Buffer.from(datagram, "base64")),
    reply(data) {
      const datagram = asBuffer(toBytes(data)).toString("base64");
      parent.send({ type: "reply", datagram });
      return parent.connection.writer.ready();
    },
  };
  (async () => {
    while (await parent.receive()) connection?.stop();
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
