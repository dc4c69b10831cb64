import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import type { Log } from "../_internal/base/log.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
  parseFlags,
  parseNumber,
  parsePort,
  UsageError,
} from "../_internal/cli/flags.ts";
import { type Served, serveUntilSignal } from "../_internal/cli/serve.ts";
import {
  readSecretFile,
  readServerFlags,
  SERVER_FLAGS,
  SERVER_HELP,
} from "../_internal/cli/server_flags.ts";
import { canBatch } from "../_internal/socket/batcher.ts";
import { LoggingTracker } from "./_logging_tracker.ts";
import { readAllowList } from "./allow_list.ts";
import { setDenied } from "./base_tracker.ts";
import { MemoryStore } from "./memory_store.ts";
import type { TrackerServerOptions } from "./options.ts";
import { TrackerServer } from "./server.ts";
import { SQLiteStore } from "./sqlite_store.ts";
import type { PeerStore } from "./store.ts";
import { Tracker } from "./tracker.ts";

export const usage = `Usage: batteries tracker [OPTIONS]

Runs a BitTorrent tracker over HTTP and UDP, by default on 127.0.0.1:6969.

      --port N                port for HTTP and UDP
  -b, --bind ADDR             address to listen on, or :: for all, IPv4 too; on a
                              machine with several, repeat it for each, so that
                              UDP replies come from the address that was asked
      --ws-port N             serve WebTorrent on this port, which may be --port
      --store FILE|URL        keep swarms in an SQLite file, or at redis://HOST:PORT
                              (repeat it for more nodes of the same Redis)
      --allow FILE|DIR        serve only these hashes, or these .torrent files;
                              SIGHUP reloads them (repeatable)
      --deny FILE|DIR         refuse these, which are read in the same way
      --interval SECONDS      time between a peer's announces (default: 1800)
      --jitter SECONDS        vary that at random by up to this much (default: 0)
      --peer-timeout SECONDS  drop a peer after this silence (default: two intervals)
      --torrent-timeout SECONDS
                              keep an empty swarm's downloads (default: 30 days)
      --max-torrents N        most torrents to hold (default: 1000000)
      --max-peers N           most peers to hold (default: 10000000)
      --max-connections N     most open connections on a port (default: 10000)
      --max-peers-per-address N, --max-connections-per-address N
                              the same for one IPv4 address or IPv6 /64
      --trust-proxy RANGE     believe X-Forwarded-For from here (repeatable)
      --trust-ip RANGE        believe a client's ip= from here (repeatable)
      --secret-file FILE      a line of text that trackers behind one UDP address
                              must share
      --batch, --no-batch     insist on the fast path for UDP, or turn it off; by
                              default it is taken on Linux, given --allow-ffi
      --full-scrape           answer a /scrape without a hash with every torrent
      --no-stats              don't serve /stats and /metrics
${SERVER_HELP}
  -q, --quiet                 print only the address and errors

Needs --allow-net and --unstable-net. Lists, secrets and certificates add
--allow-read; an SQLite file adds --allow-read and --allow-write; Redis adds
--allow-env; --batch adds --allow-ffi.`;

/** The least and the most that each flag with a number takes. */
const RANGES = {
  "ws-port": [0, 65535],
  interval: [1, Infinity],
  jitter: [0, Infinity],
  "peer-timeout": [1, Infinity],
  "torrent-timeout": [0, Infinity],
  "max-torrents": [1, 16_000_000],
  "max-peers": [1, 2 ** 32],
  "max-connections": [1, Infinity],
  "max-peers-per-address": [1, Infinity],
  "max-connections-per-address": [1, Infinity],
};

type NumberFlag = keyof typeof RANGES;

const FLAGS = {
  ...SERVER_FLAGS,
  ...Object.fromEntries(
    Object.keys(RANGES).map((name) => [name, { type: "string" }]),
  ) as Record<NumberFlag, { type: "string" }>,
  bind: { type: "string", short: "b", multiple: true },
  store: { type: "string", multiple: true },
  allow: { type: "string", multiple: true },
  deny: { type: "string", multiple: true },
  "trust-proxy": { type: "string", multiple: true },
  "trust-ip": { type: "string", multiple: true },
  "secret-file": { type: "string" },
  batch: { type: "boolean" },
  "no-batch": { type: "boolean" },
  "full-scrape": { type: "boolean" },
  "no-stats": { type: "boolean" },
} as const;

/** Two announces of libtorrent, which waits 5 minutes whatever it is told. */
const SAFE_PEER_TIMEOUT = 600_000;

/** A host with a port, or an IP address alone, where a URL was meant. */
const SERVER_NAME = /^([^/\\]*:\d+(\/\d*)?|localhost|\d+(\.\d+){3})$/;

async function openStore(names: string[], log: Log): Promise<PeerStore> {
  if (names.length === 0) return new MemoryStore();
  const options = { onError: log.warn };
  const urls = names.flatMap((name) => name.split(/,(?=rediss?:\/\/)/i));
  if (urls.every((url) => /^rediss?:\/\//i.test(url) && URL.parse(url)?.host)) {
    const { RedisStore } = await import("./redis.ts");
    return await RedisStore.connect(urls, options);
  }
  const [name] = names;
  if (names.length > 1 || name === "" || /^rediss?:\/|:\/\//.test(name)) {
    throw new UsageError(
      "Invalid --store: expected one file, or redis://HOST:PORT",
    );
  }
  if (!SERVER_NAME.test(name)) return new SQLiteStore(name, options);
  const host = name.replace(/.*@/, "");
  throw new UsageError(
    `Invalid --store ${excerpt(host)}: did you mean ${
      excerpt(`redis://${host}`)
    }? ` +
      "For a file of that name, put ./ in front",
  );
}

/** A server for each address. Where a port is 0, all get the one that the first got. */
async function listenOnEach(
  hostnames: string[],
  tracker: Tracker,
  { port, ...options }: TrackerServerOptions & { port: number },
): Promise<TrackerServer[]> {
  await using opened = new AsyncDisposableStack();
  const servers = [...new Set(hostnames)].map((hostname) => {
    const server = new TrackerServer({ hostname, port }, tracker, options);
    port = server.serverAddress.port;
    options.wsPort = server.wsAddress?.port;
    return opened.use(server);
  });
  opened.move();
  return servers;
}

function asOne(servers: TrackerServer[]): Served {
  const onEach = async (act: (server: TrackerServer) => unknown) => {
    await Promise.all(servers.map(act));
  };
  return {
    serveForever: () => onEach((server) => server.serveForever()),
    shutdown: () => onEach((server) => server.shutdown()),
    replaceCertificate: (tls) =>
      onEach((server) => server.replaceCertificate(tls)),
  };
}

function bannerOf(
  { serverAddress, wsAddress }: TrackerServer,
  { tls, batch }: TrackerServerOptions,
): string[] {
  const s = tls ? "s" : "";
  const wsHosts = wsAddress && reachableAddresses(wsAddress);
  return reachableAddresses(serverAddress).map((host, i) => {
    const urls = [`http${s}://${host}/announce`, `udp://${host}/announce`];
    if (wsHosts) urls.push(`ws${s}://${wsHosts[i]}/`);
    return `Tracking on ${urls.join(" and ")} (UDP is ${
      batch ? "" : "not "
    }batched)`;
  });
}

function warnOfShortLives({ peerTimeout, interval }: Tracker, log: Log): void {
  const safe = Math.max(SAFE_PEER_TIMEOUT, interval + 60_000);
  if (peerTimeout >= safe) return;
  log.warn(
    `Peers expire after ${
      peerTimeout / 1000
    } s, so live ones may vanish between ` +
      `their announces: give --peer-timeout ${safe / 1000} or more`,
  );
}

export async function run(args: string[]): Promise<void> {
  const { values: flags } = parseFlags(args, FLAGS, 0);
  const number = (name: NumberFlag, max = RANGES[name][1]) =>
    flags[name] === undefined
      ? undefined
      : parseNumber(`--${name}`, flags[name], RANGES[name][0], max);
  const duration = (name: NumberFlag, max?: number) => {
    const seconds = number(name, max);
    return seconds && seconds * 1000;
  };
  if (flags.batch && flags["no-batch"]) {
    throw new UsageError("Give --batch or --no-batch, not both");
  }
  const interval = duration("interval") ?? 1_800_000;
  const rules = {
    interval,
    intervalJitter: duration("jitter", Math.floor(interval / 2000)),
    peerTimeout: duration("peer-timeout"),
    torrentTimeout: duration("torrent-timeout"),
    maxTorrents: number("max-torrents"),
    maxPeers: number("max-peers"),
    maxPeersPerAddress: number("max-peers-per-address"),
    fullScrape: flags["full-scrape"],
    trustedProxies: flags["trust-proxy"],
    trustIpFrom: flags["trust-ip"],
    stats: !flags["no-stats"],
  };
  try {
    ipMatcher("--trust-proxy", rules.trustedProxies);
    ipMatcher("--trust-ip", rules.trustIpFrom);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  const settings = readServerFlags(flags);
  const { log, tls, proxyProtocol } = settings;
  const secretFile = flags["secret-file"];
  const options = {
    port: parsePort(flags.port ?? "6969"),
    wsPort: number("ws-port"),
    maxConnections: number("max-connections"),
    maxConnectionsPerAddress: number("max-connections-per-address"),
    tls,
    proxyProtocol,
    secret: secretFile === undefined
      ? undefined
      : readSecretFile("--secret-file", secretFile),
    batch: flags.batch ?? (!flags["no-batch"] && canBatch()),
  };
  const store = await openStore(flags.store ?? [], log);
  try {
    const logsRequests = log.format === "json" && !flags.quiet;
    const tracker = new (logsRequests ? LoggingTracker : Tracker)({
      ...rules,
      store,
      onLimit: log.warn,
    });
    tracker.handleError = log.error;
    warnOfShortLives(tracker, log);
    const load = async (name: "allow" | "deny") => {
      if (!flags[name]) return;
      const lists = await Promise.all(flags[name].map(readAllowList));
      const hashes = new Set(lists.flatMap(({ hashes }) => [...hashes]));
      if (name === "allow") tracker.setAllowed(hashes);
      else setDenied(tracker, hashes);
      for (const { problems } of lists) problems.forEach(log.warn);
      const done = name === "allow" ? "allowed" : "denied";
      if (!flags.quiet) log.info(`Torrents ${done}: ${hashes.size}`);
    };
    // One list that can't be read doesn't hold up the other.
    const reload = async () =>
      void await Promise.all([load("allow"), load("deny")]);
    await reload();
    const servers = await listenOnEach(
      flags.bind ?? ["127.0.0.1"],
      tracker,
      options,
    );
    const banner = servers.flatMap((server) => bannerOf(server, options));
    await serveUntilSignal(asOne(servers), banner.join("\n"), {
      ...settings,
      reload,
    });
  } finally {
    await store.close();
  }
}
