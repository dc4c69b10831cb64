// Servers under measurement, by way of Linux's /proc and taskset.

import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

export const pause = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, ms));

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** The command line that runs a script, under the nearest `deno.json` above it. */
export function deno(script: string, ...args: unknown[]): string[] {
  return [Deno.execPath(), "run", "-qA", script, ...args.map(String)];
}

/** Runs a command on the load's core, and gives its output. */
export async function output(command: string[]): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command("taskset", {
    args: ["-c", "1", ...command],
    signal: AbortSignal.timeout(180_000),
  }).output();
  if (success) return new TextDecoder().decode(stdout);
  throw new Error(`${command[0]} failed: ${new TextDecoder().decode(stderr)}`);
}

/** A process on a core of its own, listening on loopback. */
export class Server implements AsyncDisposable {
  readonly port: number;
  /** A process that works for it, and whose time counts as its own. */
  partner: Server | undefined;
  readonly #child: Deno.ChildProcess;
  #hasExited = false;

  private constructor(port: number, command: string[]) {
    this.port = port;
    this.#child = new Deno.Command("taskset", {
      args: ["-c", "0", ...command],
      cwd: ROOT,
      stdin: "null",
      stdout: "null",
      stderr: "null",
    }).spawn();
    this.#child.status.then(() => this.#hasExited = true);
  }

  static async start(command: (port: number) => string[]): Promise<Server> {
    const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const { port } = probe.addr;
    probe.close();
    const server = new Server(port, command(port));
    for (let tries = 0; tries < 300 && !server.#hasExited; tries++) {
      try {
        (await Deno.connect({ hostname: "127.0.0.1", port })).close();
        return server;
      } catch {
        await pause(50);
      }
    }
    await server[Symbol.asyncDispose]();
    throw new Error(`Never listened: ${command(port).join(" ")}`);
  }

  /** User and system time of all its threads. */
  get cpuSeconds(): number {
    const fields = this.#read("stat").split(") ")[1].split(" ");
    const ticks = Number(fields[11]) + Number(fields[12]);
    return ticks / 100 + (this.partner?.cpuSeconds ?? 0);
  }

  get residentBytes(): number {
    return Number(/VmRSS:\s*(\d+)/.exec(this.#read("status"))![1]) * 1024;
  }

  get peakBytes(): number {
    return Number(/VmHWM:\s*(\d+)/.exec(this.#read("status"))![1]) * 1024;
  }

  get descriptors(): number {
    return [...Deno.readDirSync(`/proc/${this.#child.pid}/fd`)].length;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    try {
      this.#child.kill("SIGKILL");
    } catch {
      // It has exited.
    }
    await this.#child.status;
  }

  #read(name: string): string {
    return Deno.readTextFileSync(`/proc/${this.#child.pid}/${name}`);
  }
}
