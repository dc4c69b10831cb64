// How the inbox does with a Maildir of 10,000 messages.

import { deno, median, pause, ROOT, Server } from "./process.ts";
import { FOLDER } from "./sides.ts";

const MESSAGES = 10_000;
const ROUNDS = 15;
const MIB = 2 ** 20;

const ATTACHMENT = `${"QUJD".repeat(19)}\r\n`.repeat(200);

/** About 22 kB: 3 kB of words as text, the same as HTML, and an attachment. */
function message(number: number): string {
  const lines = Array.from(
    { length: 60 },
    (_, line) => `Item ${number}-${line} of your order is on its way to you.`,
  );
  return `From: Café <shop@example.com>\r
To: user${number}@example.com\r
Subject: Order ${number}\r
Content-Type: multipart/mixed; boundary=m\r
\r
--m\r
Content-Type: multipart/alternative; boundary=a\r
\r
--a\r
\r
${lines.join("\r\n")}\r
--a\r
Content-Type: text/html\r
\r
<h1>Thank you</h1><p>${lines.join("\r\n<p>")}\r
--a--\r
--m\r
Content-Type: application/pdf; name=invoice.pdf\r
Content-Transfer-Encoding: base64\r
\r
${ATTACHMENT}--m--\r
`;
}

/** The path under `/api/v1/`, and how many messages it must find. */
const REQUESTS: Record<string, [string, number]> = {
  "a page of the list": ["messages?start=5000", MESSAGES],
  "a search by recipient": ["search?query=to:user4321@", 1],
  "a search by sender": ["search?query=from:CAFÉ", MESSAGES],
  "a search for a word of one body": ["search?query=4321-59", 1],
  "a search for a phrase of every body": [
    'search?query="59 of your order"',
    MESSAGES,
  ],
};

export async function inboxSpeed(): Promise<void> {
  const maildir = `${FOLDER}/inbox`;
  Deno.mkdirSync(`${maildir}/new`, { recursive: true });
  for (let i = 0; i < MESSAGES; i++) {
    Deno.writeTextFileSync(`${maildir}/new/${1_700_000_000 + i}.x`, message(i));
  }
  const startedAt = performance.now();
  await using server = await Server.start((port) =>
    deno(
      `${ROOT}cli.ts`,
      "inbox",
      "--port",
      port,
      "--smtp-port=0",
      "--maildir",
      maildir,
    )
  );
  const get = async (path: string) =>
    (await fetch(`http://127.0.0.1:${server.port}/api/v1/${path}`)).json();
  const { DatabaseSize } = await get("info");
  const seconds = (performance.now() - startedAt) / 1000;
  console.log(
    `  reading ${(DatabaseSize / MIB).toFixed(0)} MiB at the start: ${
      seconds.toFixed(1)
    } s`,
  );
  await pause(3000);
  for (const [name, [path, expected]] of Object.entries(REQUESTS)) {
    const times = [];
    const cpuBefore = server.cpuSeconds;
    for (let round = 0; round < ROUNDS; round++) {
      const start = performance.now();
      const { messages_count: found } = await get(path);
      times.push(performance.now() - start);
      if (found !== expected) throw new Error(`${name} found ${found}`);
    }
    const cpu = (server.cpuSeconds - cpuBefore) * 1000 / ROUNDS;
    console.log(
      `  ${name}: ${median(times).toFixed(0)} ms (slowest ${
        Math.max(...times).toFixed(0)
      }), ${cpu.toFixed(0)} ms of CPU`,
    );
  }
  console.log(`  resident: ${(server.residentBytes / MIB).toFixed(0)} MiB`);
}
