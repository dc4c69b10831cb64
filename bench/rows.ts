// The work that is measured.

import { makeThrowawayCertificate } from "../_internal/cli/throwaway_certificate.ts";
import { dumps } from "../xmlrpc/mod.ts";
import { hashOf, http, type Load, smtp, udp } from "./loads.ts";
import type { Need } from "./needs.ts";
import * as sides from "./sides.ts";
import {
  FOLDER,
  ours,
  ourTracker,
  type Side,
  withIdle,
  withSwarms,
  write,
} from "./sides.ts";

export interface Work {
  load: Load;
  needs: Need[];
}

export interface Row extends Work {
  name: string;
  ours: Side;
  /** What another revision runs, where it may be too old for `ours`. */
  atRevision?: Side;
  peers: Side[];
}

/** The same work at its usual size and at ten times that. */
export interface Growth {
  name: string;
  unit: string;
  /** How many units a reply is worth at the larger size, if one at the usual. */
  units: 1 | 10;
  at(scale: number): Work & { side: Side };
}

const KIB = 1024;
const MIB = 1024 * KIB;

const wrk = (request: Parameters<typeof http>[0]): Work => ({
  load: http(request),
  needs: ["wrk"],
});
const mail = (size: number): Work => ({
  load: smtp(size),
  needs: ["smtp-source"],
});
const hello = wrk({ isRight: (body) => body === "hello\n" });

const { cert, key } = makeThrowawayCertificate();
const pemFile = write("tls.pem", cert + key);

const overTls = (name: string, closes: boolean): Row => ({
  name,
  ...wrk({ cert, closes, isRight: (body) => body === "hello\n" }),
  ours: ours("hello", pemFile),
  peers: [sides.nodeHttps(pemFile)],
});

function file(size: number): Work {
  const text = "0123456789abcde\n".repeat(size / 16);
  write(`${size}.txt`, text);
  return wrk({ path: `/${size}.txt`, isRight: (body) => body === text });
}

function folder(size: number): Work {
  Deno.mkdirSync(`${FOLDER}/${size}`);
  for (let i = 0; i < size; i++) write(`${size}/${i}.txt`, "");
  const isRight = (body: string) => body.split(".txt</a>").length === size + 1;
  return wrk({ path: `/${size}/`, connections: 1, isRight });
}

function echo(count: number): Work {
  const structs = Array.from({ length: count }, (_, id) => ({
    id,
    name: `The item with the number ${id}`,
    price: id + 0.25,
    inStock: id % 2 === 0,
    description:
      "A line of text about the item, as long as such lines are <b>&</b> marked up",
  }));
  const call = dumps([structs], { methodName: "echo" });
  // Laid out as Python's client writes it.
  const body = write(
    `echo${count}.xml`,
    call.replace(/<(\/value|\/name|\/?member|struct|data)>/g, "$&\n"),
  );
  return wrk({
    body,
    // Few, since the calls that are open when a turn ends are served uncounted.
    connections: 2,
    isRight: (reply) => reply.split("<struct>").length === count + 1,
  });
}

const add = wrk({
  body: write("add.xml", dumps([2, 3], { methodName: "add" })),
  isRight: (reply) => reply.includes("<int>5</int>"),
});

const announces = (size: number): Work => ({ load: udp(size), needs: [] });
const httpAnnounces = wrk({
  path: `/announce?info_hash=${hashOf(0)}&peer_id=${
    hashOf(0)
  }&port=1&left=1&compact=1&numwant=30`,
  swarmSize: 100,
  isRight: (reply) => reply.includes("5:peers180:"),
});
const tracker = withSwarms(ourTracker(), 100);
const opentracker = withSwarms(sides.opentracker(), 100);
const memory = [{ ...tracker, name: "the memory store" }];

export const ROWS: Row[] = [
  {
    name: "HTTP, 6-byte reply",
    ...hello,
    ours: ours("hello"),
    peers: [sides.nodeHttp, sides.floor("http")],
  },
  overTls("HTTPS, 6-byte reply", false),
  overTls("HTTPS, a new connection", true),
  {
    name: "static file, 4 KiB",
    ...file(4 * KIB),
    ours: sides.ourFiles,
    peers: [sides.nginx, sides.serveDir],
  },
  {
    name: "SMTP, 4 KiB",
    ...mail(4 * KIB),
    ours: ours("smtp", 4 * KIB),
    peers: [sides.smtpServer(4 * KIB), sides.floor("smtp")],
  },
  {
    name: "SMTP, 1 MiB",
    ...mail(MIB),
    ours: ours("smtp", MIB),
    peers: [sides.smtpServer(MIB)],
  },
  {
    name: "XML-RPC add(2, 3)",
    ...add,
    ours: ours("xmlrpc"),
    peers: [sides.python],
  },
  {
    name: "XML-RPC echo, 200 structs",
    ...echo(200),
    ours: ours("xmlrpc"),
    peers: [sides.python],
  },
  {
    name: "UDP announce",
    ...announces(100),
    ours: tracker,
    peers: [opentracker],
  },
  {
    name: "UDP announce, --no-batch",
    ...announces(100),
    ours: withSwarms(ourTracker("--no-batch"), 100),
    atRevision: tracker,
    peers: [opentracker, sides.floor("udp")],
  },
  {
    name: "HTTP announce",
    ...httpAnnounces,
    ours: tracker,
    peers: [opentracker],
  },
  {
    name: "static file, 4 MiB",
    ...file(4 * MIB),
    ours: sides.ourFiles,
    peers: [sides.nginx, sides.serveDir],
  },
  {
    name: "fetchHandler",
    ...hello,
    ours: ours("fetch"),
    peers: [sides.denoServe],
  },
  {
    name: "SQLite store, over UDP",
    ...announces(100),
    ours: withSwarms(sides.ourSqliteTracker, 100),
    peers: memory,
  },
  {
    name: "Redis store, over UDP",
    ...announces(100),
    ours: withSwarms(sides.ourRedisTracker, 100),
    peers: memory,
  },
];

const message = (name: string, size: number): Growth => ({
  name,
  unit: "byte",
  units: 10,
  at: (scale) => ({ ...mail(scale * size), side: ours("smtp", scale * size) }),
});

export const GROWTH: Growth[] = [
  message("message of 100 KiB", 100 * KIB),
  message("message of 1 MiB", MIB),
  {
    name: "call of 200 structs",
    unit: "struct",
    units: 10,
    at: (scale) => ({ ...echo(200 * scale), side: ours("xmlrpc") }),
  },
  {
    name: "1,000 swarms of 100",
    unit: "announce",
    units: 1,
    at: (scale) => ({
      ...announces(100 * scale),
      side: withSwarms(ourTracker(), 100 * scale),
    }),
  },
  {
    name: "folder of 1,000 files",
    unit: "entry",
    units: 10,
    at: (scale) => ({ ...folder(1000 * scale), side: sides.ourFiles }),
  },
  {
    name: "990 idle connections",
    unit: "request",
    units: 1,
    at: (scale) => ({ ...hello, side: withIdle(ours("hello"), 990 * scale) }),
  },
];
