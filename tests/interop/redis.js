import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";

export const hasRedis = has("redis-server", "--version") &&
  has("redis-cli", "--version");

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

export async function startCluster() {
  const start = async () => {
    const bus = freePort();
    const options = ["--cluster-enabled", "yes", "--cluster-port", bus];
    return Object.assign(await startRedis(freePort(), ...options), { bus });
  };
  const nodes = [await start(), await start(), await start()];
  const slots = [[0, 5460], [5461, 10922], [10923, 16383]];
  for (const [i, node] of nodes.entries()) {
    await node.ask("cluster", "addslotsrange", ...slots[i]);
    await node.ask("cluster", "meet", "127.0.0.1", nodes[0].port, nodes[0].bus);
  }
  for (const node of nodes) {
    await eventually(async () =>
      (await node.ask("cluster", "info")).includes("state:ok")
    );
  }
  return {
    nodes,
    url: nodes[0].url,
    [Symbol.asyncDispose]: () =>
      Promise.all(nodes.map((node) => node[Symbol.asyncDispose]())),
  };
}
