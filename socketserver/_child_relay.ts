import { ignore } from "../_internal/base/turn.ts";
import type { Connection } from "../_internal/socket/connection.ts";
import { BufferedReader, type Reader } from "../_internal/socket/reader.ts";
import { WriteQueue, type Writer } from "../_internal/socket/write_queue.ts";
import type { ControlLine, ToChild, ToParent } from "./_child_protocol.ts";

async function copy(from: Reader, to: Writer): Promise<void> {
  for (let bytes; (bytes = await from.read());) await to.write(bytes);
  await to.flush();
}

/**
 * Moves bytes between a client and a child's socket. It resolves when the child's
 * output has ended. Input flows on until one of the two is closed.
 */
export async function relay(
  client: Connection,
  socket: Deno.Conn,
  control: ControlLine<ToParent, ToChild>,
): Promise<void> {
  // A Connection closes when a write fails, which would lose the child's last output.
  const reader = new BufferedReader(socket);
  const writer = new WriteQueue((bytes) => socket.write(bytes));
  // The child's own connection decides when the client is idle or too slow.
  client.setActivity("busy");
  client.limitWait(0);
  client.whenClosed(() => {
    control.send({ type: "inputEnded", isWhole: false });
    reader.stop();
    writer.fail(new Deno.errors.BrokenPipe("The client has gone"));
    socket[Symbol.dispose]();
  });
  copy(client.reader, writer).then(() => {
    control.send({ type: "inputEnded", isWhole: !client.closing });
    return socket.closeWrite();
  }).catch(ignore);
  await copy(reader, client.writer).catch(ignore);
  await client.closeWrite().catch(ignore);
}
