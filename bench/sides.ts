// The servers that are compared.

import { fillSwarms, hashOf, holdIdle, SWARMS } from "./loads.ts";
import type { Need } from "./needs.ts";
import { deno, ROOT, Server } from "./process.ts";

export interface Side {
  name: string;
  needs?: Need[];
  /** The copy of this project that it runs from, if that is another revision. */
  root?: string;
  launch(stack: AsyncDisposableStack, root: string): Promise<Server>;
}

/** Starts a side. Whatever must be ended after the run goes on the stack. */
export function start(
  side: Side,
  stack: AsyncDisposableStack,
): Promise<Server> {
  return side.launch(stack, side.root ?? ROOT);
}

/** Holds the files that are served, and the peers' configurations. */
export const FOLDER = Deno.makeTempDirSync();
Deno.chmodSync(FOLDER, 0o755);
addEventListener("unload", () => Deno.removeSync(FOLDER, { recursive: true }));

export function write(name: string, text: string): string {
  Deno.writeTextFileSync(`${FOLDER}/${name}`, text);
  return `${FOLDER}/${name}`;
}

function side(
  name: string,
  command: (port: number, root: string) => string[],
  ...needs: Need[]
): Side {
  return {
    name,
    needs,
    launch: async (stack, root) =>
      stack.use(await Server.start((port) => command(port, root))),
  };
}

const peer = (
  file: string,
  ...args: unknown[]
) => [`${ROOT}bench/peers/${file}`, ...args.map(String)];

export const ours = (name: string, ...args: unknown[]): Side =>
  side(
    "ours",
    (port, root) => deno(`${root}bench/ours/${name}.ts`, port, ...args),
  );
export const ourFiles = side(
  "ours",
  (port, root) => deno(`${root}cli.ts`, "http", port, "-q", "-d", FOLDER),
);
export const ourTracker = (...flags: string[]): Side =>
  side(
    "ours",
    (port, root) =>
      deno(`${root}cli.ts`, "tracker", "--port", port, "-q", ...flags),
  );

export const floor = (protocol: "http" | "smtp" | "udp"): Side =>
  side(
    "the floor",
    (port) => deno(`${ROOT}bench/peers/${protocol}_floor.js`, port),
  );
export const denoServe = side(
  "Deno.serve",
  (port) => deno(`${ROOT}bench/peers/deno_serve.js`, port),
);
export const nodeHttp = side(
  "node:http",
  (port) => ["node", ...peer("node_http.mjs", port)],
  "node",
);
export const nodeHttps = (pemFile: string): Side =>
  side(
    "node:https",
    (port) => ["node", ...peer("node_https.mjs", port, pemFile)],
    "node",
  );
export const python = side(
  "Python",
  (port) => ["python3", ...peer("xmlrpc_server.py", port)],
  "python",
);
export const smtpServer = (size: number): Side =>
  side(
    "smtp-server",
    (port) => ["node", ...peer("smtp_server.mjs", port, size)],
    "node",
    "smtp-server",
  );

export const serveDir = side("serveDir", (port) => {
  const flags = Deno.env.get("STD_FLAGS")?.split(" ") ?? [];
  return [
    Deno.execPath(),
    "run",
    "-qA",
    ...flags,
    ...peer("serve_dir.js", port, FOLDER),
  ];
}, "std");

export const nginx = side("nginx", (port) => {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${FOLDER};`).join(" ");
  const config = write(
    "nginx.conf",
    `daemon off; master_process off; pid ${FOLDER}/nginx.pid; events {}
    http { access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000; ${temporary}
      server { listen 127.0.0.1:${port}; root ${FOLDER}; } }`,
  );
  return ["nginx", "-e", "stderr", "-c", config];
}, "nginx");

/** Debian's build serves only the hashes of a list. */
export const opentracker = (swarms = SWARMS): Side =>
  side("opentracker", (port) => {
    const hashes = Array.from(
      { length: swarms },
      (_, i) => new TextEncoder().encode(hashOf(i)).toHex(),
    );
    const list = write("hashes", `${hashes.join("\n")}\n`);
    // As root it moves into the folder that it is given.
    const where = Deno.uid() === 0
      ? ["-d", FOLDER, "-w", "/hashes"]
      : ["-w", list];
    return [
      "opentracker",
      ...`-i 127.0.0.1 -p ${port} -P ${port}`.split(" "),
      ...where,
    ];
  }, "opentracker");

/** Each start gets a new file. */
export const ourSqliteTracker: Side = {
  name: "ours",
  launch: (stack, root) =>
    ourTracker("--store", `${FOLDER}/${crypto.randomUUID()}.db`).launch(
      stack,
      root,
    ),
};

export const ourRedisTracker: Side = {
  name: "ours",
  needs: ["redis"],
  async launch(stack, root) {
    const redis = await side("Redis", (port) => [
      "redis-server",
      ...["--bind", "127.0.0.1", "--port", String(port), "--save", ""],
    ]).launch(stack, root);
    const tracker = await ourTracker(
      "--store",
      `redis://127.0.0.1:${redis.port}`,
    ).launch(stack, root);
    tracker.partner = redis;
    return tracker;
  },
};

/** A side that is made ready before it is measured. */
function prepared(
  side: Side,
  prepare: (port: number) => Promise<Disposable | void>,
): Side {
  return {
    ...side,
    async launch(stack, root) {
      const server = await side.launch(stack, root);
      stack.use(await prepare(server.port) ?? undefined);
      return server;
    },
  };
}

export const withSwarms = (side: Side, size: number): Side =>
  prepared(side, (port) => fillSwarms(port, SWARMS, size));
export const withIdle = (side: Side, count: number): Side =>
  prepared(side, (port) => holdIdle(port, count));
