// What twenty senders of large messages, all at once, add to a server's memory.

import { type EnvelopeHead, SMTPServer, type Verdict } from "../smtpd/mod.ts";
import { deno, pause, ROOT, Server } from "./process.ts";
import { FOLDER } from "./sides.ts";

const MIB = 2 ** 20;
const SENDERS = 20;
const MESSAGE_MIB = 30;
const ONE_MIB = new TextEncoder().encode(
  `${"x".repeat(62)}\r\n`.repeat(MIB / 64),
);

/** The proxy's upstream. It takes a message only if all of it came. */
class Sink extends SMTPServer {
  override async processMessageStream(
    _envelope: EnvelopeHead,
    body: ReadableStream<Uint8Array>,
  ): Promise<Verdict> {
    let size = 0;
    for await (const piece of body) size += piece.length;
    return size >= MESSAGE_MIB * MIB;
  }
}

async function send(port: number): Promise<void> {
  using socket = await Deno.connect({ hostname: "127.0.0.1", port });
  const writer = socket.writable.getWriter();
  const reader = socket.readable.getReader();
  const ask = async (command: string) => {
    if (command) await writer.write(new TextEncoder().encode(`${command}\r\n`));
    const reply = new TextDecoder().decode((await reader.read()).value);
    if (!/^[23]/.test(reply)) throw new Error(`${command} got ${reply}`);
  };
  for (const line of ["", "HELO a", "MAIL FROM:<>", "RCPT TO:<b>", "DATA"]) {
    await ask(line);
  }
  for (let i = 0; i < MESSAGE_MIB; i++) await writer.write(ONE_MIB);
  await ask(".");
}

export async function senderMemory(): Promise<void> {
  await using sink = new Sink({ port: 0 }, { map: new Map() });
  sink.serveForever();
  const flagsOf = {
    MaildirServer: ["--maildir", `${FOLDER}/mail`],
    PureProxy: ["-c", "PureProxy", `:${sink.serverAddress.port}`],
  };
  for (const [name, flags] of Object.entries(flagsOf)) {
    await using server = await Server.start((port) =>
      deno(`${ROOT}cli.ts`, "smtpd", `:${port}`, "-q", ...flags)
    );
    await pause(1000);
    const before = server.residentBytes;
    await Promise.all(Array.from({ length: SENDERS }, () => send(server.port)));
    const added = (server.peakBytes - before) / MIB;
    console.log(`  ${name}: ${added.toFixed(0)} MiB`);
  }
}
