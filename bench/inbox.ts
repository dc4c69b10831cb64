// How the inbox does with 5,000 messages on disk, beside Mailpit.

import { deno, median, pause, ROOT, Server } from "./process.ts";
import { FOLDER } from "./sides.ts";

const MESSAGES = 5000;
const SENDERS = 4;
const STARTS = 5;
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
  "a page of the list": ["messages?start=2500", MESSAGES],
  "a search by recipient": ["search?query=to:user4321@", 1],
  "a search by sender": ["search?query=from:SHOP@", MESSAGES],
  "a search for a word of one body": ["search?query=4321-59", 1],
  "a search for a phrase of every body": [
    'search?query="59 of your order"',
    MESSAGES,
  ],
};

type Command = (port: number, smtpPort: number, folder: string) => string[];

/** The inbox of the project that is at `root`. */
export const inboxAt = (root: string): Command => (port, smtpPort, folder) =>
  deno(
    `${root}cli.ts`,
    "inbox",
    "-q",
    `--port=${port}`,
    `--smtp-port=${smtpPort}`,
    `--maildir=${folder}`,
  );

const mailpit: Command = (port, smtpPort, folder) => [
  "mailpit",
  "--disable-version-check",
  "--smtp-disable-rdns",
  "--max=0",
  `--listen=127.0.0.1:${port}`,
  `--smtp=127.0.0.1:${smtpPort}`,
  `--database=${folder}/mail.db`,
];

async function countAt(port: number, path: string): Promise<number> {
  const response = await fetch(`http://127.0.0.1:${port}/api/v1/${path}`);
  return (await response.json()).messages_count;
}

/** Starts a server, and times how long the first page of the list takes to come. */
async function open(command: Command, folder: string, expected: number) {
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const smtpPort = probe.addr.port;
  probe.close();
  const startedAt = performance.now();
  let port = 0;
  const starting = Server.start((it) => command(port = it, smtpPort, folder));
  let count;
  while (count === undefined && performance.now() - startedAt < 120_000) {
    count = await countAt(port, "messages").catch(() =>
      pause(3).then(() => undefined)
    );
  }
  const ms = performance.now() - startedAt;
  const server = Object.assign(await starting, { ms, smtpPort });
  if (count === expected) return server;
  await server[Symbol.asyncDispose]();
  throw new Error(`${count} messages were listed, and not ${expected}`);
}

/** Sends every `SENDERS`th message on one connection. */
async function sendFrom(first: number, port: number): Promise<void> {
  using conn = await Deno.connect({ hostname: "127.0.0.1", port });
  conn.setNoDelay();
  const writer = conn.writable.getWriter();
  const buffer = new Uint8Array(1024);
  const ask = async (text: string) => {
    if (text) await writer.write(new TextEncoder().encode(`${text}\r\n`));
    const reply = new TextDecoder().decode(
      buffer.subarray(0, await conn.read(buffer) ?? 0),
    );
    if (!/^[23]/.test(reply)) throw new Error(`The server said: ${reply}`);
  };
  await ask("");
  await ask("HELO bench");
  for (let i = first; i < MESSAGES; i += SENDERS) {
    await ask("MAIL FROM:<shop@example.com>");
    await ask(`RCPT TO:<user${i}@example.com>`);
    await ask("DATA");
    await ask(`${message(i)}.`);
  }
}

export async function measure(command: Command): Promise<Map<string, number>> {
  const folder = Deno.makeTempDirSync({ dir: FOLDER });
  const figures = new Map<string, number>();
  const timeStarts = async (
    name: string,
    count: number,
    prepare?: () => void,
  ) => {
    const times = [];
    for (let i = 0; i < STARTS; i++) {
      prepare?.();
      await using server = await open(command, folder, count);
      times.push(server.ms);
    }
    figures.set(`first page, ${name} (ms)`, median(times));
  };
  const searchAll = async (server: Server) => {
    for (const [request, [path, expected]] of Object.entries(REQUESTS)) {
      const times = [];
      for (let round = 0; round < ROUNDS; round++) {
        const start = performance.now();
        const found = await countAt(server.port, path);
        times.push(performance.now() - start);
        if (found !== expected) throw new Error(`${request} found ${found}`);
      }
      figures.set(`${request} (ms)`, median(times));
    }
    figures.set("resident after those (MiB)", server.residentBytes / MIB);
  };

  await timeStarts("empty", 0);
  {
    await using server = await open(command, folder, 0);
    figures.set("resident, empty (MiB)", server.residentBytes / MIB);
    const start = performance.now();
    await Promise.all(
      Array.from({ length: SENDERS }, (_, i) => sendFrom(i, server.smtpPort)),
    );
    figures.set(
      "intake (messages/s)",
      MESSAGES * 1000 / (performance.now() - start),
    );
  }
  await timeStarts("restarted", MESSAGES);
  {
    await using server = await open(command, folder, MESSAGES);
    figures.set("resident, restarted (MiB)", server.residentBytes / MIB);
    await searchAll(server);
  }
  if (Deno.readDirSync(folder).some(({ name }) => name === "batteries-index")) {
    const forget = () => Deno.truncateSync(`${folder}/batteries-index`);
    await timeStarts("with no index", MESSAGES, forget);
    forget();
    await using server = await open(command, folder, MESSAGES);
    const start = performance.now();
    await countAt(server.port, "search?query=order");
    figures.set("first search, with no index (ms)", performance.now() - start);
    figures.set("resident, with no index (MiB)", server.residentBytes / MIB);
  }
  return figures;
}

export async function inboxSpeed(): Promise<void> {
  const ours = await measure(inboxAt(ROOT));
  const theirs = await measure(mailpit).catch((error) => {
    console.error(
      `  Mailpit did not run; conda-forge has it. ${error.message}`,
    );
  });
  for (const [name, value] of ours) {
    const peer = theirs?.get(name);
    const beside = peer
      ? `, Mailpit ${peer.toFixed(0)}, ratio ${(value / peer).toFixed(2)}`
      : "";
    console.log(`  ${name}: ${value.toFixed(0)}${beside}`);
  }
}
