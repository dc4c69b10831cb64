import {
  BaseRequestHandler,
  ThreadingTCPServer,
} from "../../socketserver/mod.ts";
import { eventually, freePort, serve, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";

export const hasRedis = has("redis-server", "--version") &&
  has("redis-cli", "--version");

/** Waits until the answer to a command matches. */
export const until = (redis, command, pattern) =>
  eventually(async () => pattern.test(await redis.ask(...command.split(" "))));

/** A Redis server on loopback, ended by `await using`. */
export async function startRedis(port = freePort(), ...options) {
  const dir = tempDir();
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    ask: async (...command) =>
      (await run("redis-cli", ["-p", port, ...command])).trim(),
    async restart() {
      redis.process = new Process("redis-server", [
        ...[
          "--bind",
          "127.0.0.1",
          "--port",
          port,
          "--save",
          "",
          "--dir",
          dir.path,
        ],
        ...["--repl-diskless-sync-delay", 0],
        ...options,
      ]);
      await redis.process.match(/Ready to accept/);
    },
    async [Symbol.asyncDispose]() {
      await redis.process.stop("SIGKILL");
      dir[Symbol.dispose]();
    },
  };
  await redis.restart();
  return redis;
}

/** One or three primaries. With replicas, `nodes[i + primaries]` takes over from `nodes[i]`. */
export async function startCluster(
  { withReplicas = false, primaries = 3 } = {},
) {
  const nodes = [];
  while (nodes.length < primaries * (withReplicas ? 2 : 1)) {
    const bus = freePort();
    const options = ["--cluster-enabled", "yes", "--cluster-port", bus];
    if (withReplicas) options.push("--cluster-node-timeout", 2000);
    nodes.push(
      Object.assign(await startRedis(freePort(), ...options), { bus }),
    );
  }
  const slots = primaries === 1
    ? [[0, 16383]]
    : [[0, 5460], [5461, 10922], [10923, 16383]];
  for (const [i, node] of nodes.entries()) {
    if (i < primaries) await node.ask("cluster", "addslotsrange", ...slots[i]);
    for (const { port, bus } of nodes.slice(0, i)) {
      await node.ask("cluster", "meet", "127.0.0.1", port, bus);
    }
  }
  for (const [i, node] of nodes.slice(primaries).entries()) {
    const primary = await nodes[i].ask("cluster", "myid");
    await eventually(async () =>
      await node.ask("cluster", "replicate", primary) === "OK"
    );
    await until(node, "info", /master_link_status:up/);
  }
  for (const node of nodes) {
    await until(node, "cluster info", /state:ok/);
    if (withReplicas) {
      await until(
        node,
        "cluster nodes",
        RegExp(`(slave.*){${primaries}}`, "s"),
      );
    }
  }
  return {
    nodes,
    url: nodes[0].url,
    [Symbol.asyncDispose]: () =>
      Promise.all(nodes.map((node) => node[Symbol.asyncDispose]())),
  };
}

/**
 * An address that leads to `port`, which may be changed for later connections.
 * After `cut()`, the connections so far stay open and carry nothing.
 */
export function startForwarder(port) {
  let cuts = 0;
  class Handler extends BaseRequestHandler {
    async handle() {
      const cutsBefore = cuts;
      using far = await Deno.connect({
        hostname: "127.0.0.1",
        port: server.port,
      });
      const carry = async (from, to) => {
        const block = new Uint8Array(65536);
        for (let size; (size = await from.read(block).catch(() => null));) {
          if (cuts === cutsBefore) await to.write(block.slice(0, size));
        }
      };
      await Promise.race([carry(this.request, far), carry(far, this.request)]);
    }
  }
  const server = serve(new ThreadingTCPServer({ port: 0 }, Handler));
  const url = `redis://127.0.0.1:${server.serverAddress.port}`;
  return Object.assign(server, { port, url, cut: () => cuts++ });
}
