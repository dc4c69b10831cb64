// The clients. Each checks the replies, and says how many were good.

import { deno, output, ROOT } from "./process.ts";

export interface Served {
  replies: number;
  /** The 99th percentile of latency, in milliseconds. */
  p99?: number;
}

export type Load = (port: number, seconds: number) => Promise<Served>;

/** The swarms that announces go to. */
export const SWARMS = 1000;

const UDP_LOAD = `${ROOT}bench/load/udp.ts`;

export function hashOf(swarm: number): string {
  return String(swarm).padStart(20, "0");
}

interface Request {
  path?: string;
  /** A file to POST. */
  body?: string;
  /** Announces random peers of swarms of this size, a connection each. */
  swarmSize?: number;
  connections?: number;
  /** Speaks TLS, to a server with this certificate. */
  cert?: string;
  /** Opens a connection for each request. */
  closes?: boolean;
  /** Whether a reply's body is right. */
  isRight(body: string): boolean;
}

/** wrk counts bad statuses and socket errors. Bodies are checked before and after. */
export function http(request: Request): Load {
  const { path = "/", body = "", swarmSize = 0, connections = 32 } = request;
  return async (port, seconds) => {
    const { cert, closes } = request;
    const url = `http${cert ? "s" : ""}://127.0.0.1:${port}${path}`;
    using client = Deno.createHttpClient({ caCerts: cert ? [cert] : [] });
    const check = async () => {
      const init = body
        ? { method: "POST", body: await Deno.readFile(body) }
        : {};
      const headers = { "Accept-Encoding": "identity", Connection: "close" };
      const text = await (await fetch(url, { ...init, headers, client }))
        .text();
      if (!request.isRight(text)) {
        throw new Error(`Wrong reply: ${text.slice(0, 200)}`);
      }
    };
    await check();
    const report = await output([
      ...`wrk -t1 -c${connections} -d${seconds}s --timeout 10s -s`.split(" "),
      `${ROOT}bench/load/wrk.lua`,
      ...closes ? ["-H", "Connection: close"] : [],
      ...[url, "--", body, String(SWARMS), String(swarmSize)],
    ]);
    await check();
    const { replies, p99 } = JSON.parse(report.trim().split("\n").at(-1)!);
    // The two checks cost the server as much as any other request.
    return { replies: replies + 2, p99 };
  };
}

/** smtp-source exits with an error at the first reply that it doesn't expect. */
export function smtp(size: number): Load {
  const rates = new Map<number, number>();
  return async (port, seconds) => {
    const replies = Math.ceil(
      (rates.get(port) ?? 2e7 / (size + 4096)) * seconds,
    );
    const start = performance.now();
    await output(
      `smtp-source -d -s 20 -m ${replies} -l ${size} -M a.test -f a@a.test -t b@b.test 127.0.0.1:${port}`
        .split(" "),
    );
    rates.set(port, replies * 1000 / (performance.now() - start));
    return { replies };
  };
}

/** Announces every peer of every swarm once. */
export async function fillSwarms(
  port: number,
  swarms: number,
  size: number,
): Promise<void> {
  await output(deno(UDP_LOAD, port, swarms, size, 0));
}

export function udp(swarmSize: number): Load {
  return async (port, seconds) =>
    JSON.parse(
      await output(deno(UDP_LOAD, port, SWARMS, swarmSize, seconds)),
    );
}

/** Opens connections that each make one HTTP request, and then stay silent. */
export async function holdIdle(
  port: number,
  count: number,
): Promise<Disposable> {
  const request = new TextEncoder().encode("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  const reply = new Uint8Array(1024);
  const stack = new DisposableStack();
  for (let i = 0; i < count; i++) {
    const conn = stack.use(await Deno.connect({ hostname: "127.0.0.1", port }));
    await conn.write(request);
    if (!await conn.read(reply)) {
      throw new Error("The server closed a connection");
    }
  }
  return stack;
}
