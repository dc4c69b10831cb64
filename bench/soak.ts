// Waves of clients that reset, half-close or stall, against both kinds of server.

import { ignore } from "../_internal/base/turn.ts";
import { deno, pause, ROOT, Server } from "./process.ts";

const WAVES = 30;
const CLIENTS = 300;
const MIB = 1024 * 1024;

const HTTP = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
const SMTP = `EHLO a\r\nMAIL FROM:<>\r\nRCPT TO:<a@a>\r\nDATA\r\n${
  "x".repeat(30_000)
}`;

const BEHAVIOURS: ((conn: Deno.Conn) => Promise<unknown>)[] = [
  // Closing with a reply unread is a reset.
  (conn) => conn.read(new Uint8Array(1)),
  (conn) =>
    conn.closeWrite().then(() => conn.readable.pipeTo(new WritableStream())),
  () => pause(600),
];

async function misbehave(
  port: number,
  text: string,
  turn: number,
): Promise<void> {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  const isCutShort = turn % 5 === 0;
  await conn.write(
    new TextEncoder().encode(isCutShort ? text.slice(0, 9) : text),
  );
  await BEHAVIOURS[turn % BEHAVIOURS.length](conn).catch(ignore);
}

export async function soak(): Promise<void> {
  await using server = await Server.start((port) =>
    deno(`${ROOT}bench/ours/soaked.ts`, port).toSpliced(
      2,
      0,
      "--v8-flags=--expose-gc",
    )
  );
  const look = async () => {
    const response = await fetch(`http://127.0.0.1:${server.port}/memory`);
    const [used, mailPort] = (await response.text()).split(" ").map(Number);
    await pause(1000);
    return {
      used,
      mailPort,
      descriptors: server.descriptors,
      resident: server.residentBytes,
    };
  };
  const start = await look();
  const run = async (waves: number) => {
    for (let wave = 0; wave < waves; wave++) {
      await Promise.all(
        Array.from(
          { length: CLIENTS },
          (_, i) =>
            i % 2
              ? misbehave(server.port, HTTP, i)
              : misbehave(start.mailPort, SMTP, i),
        ),
      );
    }
    await pause(1000);
    return await look();
  };
  // The first waves compile the code and fill the buffer pool.
  const warm = await run(5);
  const end = await run(WAVES);
  const mib = (bytes: number) => (bytes / MIB).toFixed(1);
  const stages = [start, warm, end];
  console.log(
    `  ${WAVES * CLIENTS} clients; at the start, warmed up, and at the end
  descriptors: ${stages.map((s) => s.descriptors).join(", ")}
  MiB in use: ${stages.map((s) => mib(s.used)).join(", ")}
  MiB resident: ${stages.map((s) => mib(s.resident)).join(", ")}`,
  );
}
