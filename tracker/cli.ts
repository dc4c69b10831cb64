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
import { LoggingTracker } from "./_logging_tracker.ts";
import { readAllowList } from "./allow_list.ts";
import { MemoryStore } from "./memory_store.ts";
import { TrackerServer, type TrackerServerOptions } from "./server.ts";
import { SQLiteStore } from "./sqlite_store.ts";
import type { PeerStore } from "./store.ts";
import { Tracker } from "./tracker.ts";

export const usage = `Usage: batteries tracker [OPTIONS]

Runs a BitTorrent tracker over HTTP and UDP, by default on 127.0.0.1:6969.

      --port N                port for HTTP and UDP
  -b, --bind ADDR             address to listen on, or :: for all, IPv4 too; on a
                              machine with several, repeat it for each, so that
                              UDP replies come from the address that was asked
      --ws-port N             serve WebTorrent on this port
      --store FILE|URL        keep swarms in an SQLite file, or at redis://HOST:PORT
                              (repeat it for more nodes of the same Redis)
      --allow FILE|DIR        serve only these hashes, or these .torrent files;
                              SIGHUP reloads them
      --interval SECONDS      time between a peer's announces (default: 1800)
      --jitter SECONDS        vary that at random by up to this much (default: 0)
      --max-torrents N        most torrents to hold (default: 1000000)
      --max-peers N           most peers to hold (default: 10000000)
      --trust-proxy RANGE     believe X-Forwarded-For from here (repeatable)
      --trust-ip RANGE        believe a client's ip= from here (repeatable)
      --secret-file FILE      a line of text that trackers behind one UDP address
                              must share
      --batch                 answer UDP much faster, on Linux
      --no-stats              don't serve /stats and /metrics
${SERVER_HELP}
  -q, --quiet                 print only the address and errors

Needs --allow-net and --unstable-net. Lists, secrets and certificates add
--allow-read; an SQLite file adds --allow-read and --allow-write; Redis adds
--allow-env; --batch adds --allow-ffi.`;

const FLAGS = {
  ...SERVER_FLAGS,
  bind: { type: "string", short: "b", multiple: true },
  "ws-port": { type: "string" },
  store: { type: "string", multiple: true },
  allow: { type: "string" },
  interval: { type: "string", default: "1800" },
  jitter: { type: "string", default: "0" },
  "max-torrents": { type: "string" },
  "max-peers": { type: "string" },
  "trust-proxy": { type: "string", multiple: true },
  "trust-ip": { type: "string", multiple: true },
  "secret-file": { type: "string" },
  batch: { type: "boolean" },
  "no-stats": { type: "boolean" },
} as const;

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
  isSecure: boolean,
): string[] {
  const s = isSecure ? "s" : "";
  const wsHosts = wsAddress && reachableAddresses(wsAddress);
  return reachableAddresses(serverAddress).map((host, i) => {
    const urls = [`http${s}://${host}/announce`, `udp://${host}/announce`];
    if (wsHosts) urls.push(`ws${s}://${wsHosts[i]}/`);
    return `Tracking on ${urls.join(" and ")}`;
  });
}

export async function run(args: string[]): Promise<void> {
  const { values: flags } = parseFlags(args, FLAGS, 0);
  const number = (
    name: "ws-port" | "max-torrents" | "max-peers" | "interval" | "jitter",
    min: number,
    max: number,
  ) =>
    flags[name] === undefined
      ? undefined
      : parseNumber(`--${name}`, flags[name], min, max);
  const port = parsePort(flags.port ?? "6969");
  const wsPort = number("ws-port", 0, 65535);
  const interval = number("interval", 1, 86_400)!;
  const rules = {
    interval: interval * 1000,
    intervalJitter: number("jitter", 0, Math.floor(interval / 2))! * 1000,
    maxTorrents: number("max-torrents", 1, 16_000_000),
    maxPeers: number("max-peers", 1, 2 ** 32),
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
  const secret = flags["secret-file"] === undefined
    ? undefined
    : readSecretFile("--secret-file", flags["secret-file"]);
  const store = await openStore(flags.store ?? [], log);
  try {
    const logsRequests = log.format === "json" && !flags.quiet;
    const tracker = new (logsRequests ? LoggingTracker : Tracker)({
      ...rules,
      store,
    });
    tracker.handleError = log.error;
    const reload = async () => {
      if (flags.allow === undefined) return;
      const { hashes, problems } = await readAllowList(flags.allow);
      tracker.setAllowed(hashes);
      problems.forEach(log.warn);
      if (!flags.quiet) log.info(`Torrents allowed: ${hashes.size}`);
    };
    await reload();
    const options = {
      port,
      wsPort,
      tls,
      proxyProtocol,
      secret,
      batch: flags.batch,
    };
    const servers = await listenOnEach(
      flags.bind ?? ["127.0.0.1"],
      tracker,
      options,
    );
    const banner = servers.flatMap((server) => bannerOf(server, !!tls));
    await serveUntilSignal(asOne(servers), banner.join("\n"), {
      ...settings,
      reload,
    });
  } finally {
    await store.close();
  }
}
