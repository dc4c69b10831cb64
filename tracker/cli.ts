import { formatAddress } from "../_internal/base/address.ts";
import {
  parseFlags,
  parseNumber,
  parsePort,
  readTlsFlags,
  serveUntilSignal,
  TLS_FLAGS,
  UsageError,
} from "../_internal/cli/command.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { escapeControls } from "../_internal/base/escape.ts";
import { DONE } from "../_internal/base/turn.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import { readAllowList } from "./allow_list.ts";
import { MemoryStore } from "./memory_store.ts";
import { TrackerServer } from "./server.ts";
import { SQLiteStore } from "./sqlite_store.ts";
import type { PeerStore } from "./store.ts";
import { Tracker } from "./tracker.ts";

export const usage = `Usage: batteries tracker [OPTIONS]

Runs a BitTorrent tracker over HTTP and UDP, by default on 127.0.0.1:6969.

      --port N             port for HTTP and UDP
  -b, --bind ADDR          address to listen on (:: for all, IPv4 too)
      --ws-port N          serve WebTorrent on this port
      --store FILE|URL     keep swarms in an SQLite file, or at redis://HOST:PORT
      --allow FILE|DIR     serve only these hashes, or these .torrent files;
                           read again on SIGHUP
      --interval SECONDS   between a peer's announces (default: 1800)
      --max-torrents N     default: 1000000
      --max-peers N        default: 10000000
      --trust-proxy RANGE  believe X-Forwarded-For from here (repeatable)
      --trust-ip RANGE     believe ip= from here (repeatable)
      --no-stats           don't serve /stats and /metrics
      --tls-cert FILE      serve HTTPS and WSS with this certificate (PEM)
      --tls-key FILE       and this key
  -q, --quiet              print only the address and errors

Needs --allow-net and --unstable-net. --allow and certificates add --allow-read;
an SQLite file adds --allow-read and --allow-write; Redis adds --allow-env.`;

const FLAGS = {
  ...TLS_FLAGS,
  port: { type: "string", default: "6969" },
  bind: { type: "string", short: "b" },
  "ws-port": { type: "string" },
  store: { type: "string" },
  allow: { type: "string" },
  interval: { type: "string", default: "1800" },
  "max-torrents": { type: "string" },
  "max-peers": { type: "string" },
  "trust-proxy": { type: "string", multiple: true },
  "trust-ip": { type: "string", multiple: true },
  "no-stats": { type: "boolean" },
} as const;

function warn(problem: unknown): void {
  const text = typeof problem === "string" ? problem : messageOf(problem);
  console.error("batteries: %s", escapeControls(text));
}

async function openStore(name: string | undefined): Promise<PeerStore> {
  if (name === undefined) return new MemoryStore();
  if (/^rediss?:/.test(name)) {
    const { RedisStore } = await import("./redis.ts");
    return await RedisStore.connect(name, { onError: warn });
  }
  if (name !== "" && !name.includes("://")) {
    return new SQLiteStore(name, { onError: warn });
  }
  throw new UsageError("Invalid --store: expected a file or redis://HOST:PORT");
}

/** Loads the list now and on each SIGHUP. A reload that fails changes nothing. */
async function followList(
  tracker: Tracker,
  path: string,
  quiet = false,
): Promise<Disposable> {
  const load = async () => {
    const { hashes, problems } = await readAllowList(path);
    tracker.setAllowed(hashes);
    problems.forEach(warn);
    if (!quiet) console.error("Torrents allowed: %d", hashes.size);
  };
  await load();
  let loading = DONE;
  const reload = () => void (loading = loading.then(load).catch(warn));
  Deno.addSignalListener("SIGHUP", reload);
  return {
    [Symbol.dispose]: () => Deno.removeSignalListener("SIGHUP", reload),
  };
}

function bannerOf(server: TrackerServer, isSecure: boolean): string {
  const where = formatAddress(server.serverAddress);
  const s = isSecure ? "s" : "";
  const urls = [`http${s}://${where}/announce`, `udp://${where}/announce`];
  if (server.wsAddress) {
    urls.push(`ws${s}://${formatAddress(server.wsAddress)}/`);
  }
  return `Tracking on ${urls.join(" and ")}`;
}

export async function run(args: string[]): Promise<void> {
  const { values: flags } = parseFlags(args, FLAGS, 0);
  const number = (
    name: "ws-port" | "max-torrents" | "max-peers" | "interval",
    min: number,
    max: number,
  ) =>
    flags[name] === undefined
      ? undefined
      : parseNumber(`--${name}`, flags[name], min, max);
  const address = { hostname: flags.bind, port: parsePort(flags.port) };
  const wsPort = number("ws-port", 0, 65535);
  const rules = {
    interval: number("interval", 1, 86_400)! * 1000,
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
  const tls = readTlsFlags(flags);
  const store = await openStore(flags.store);
  try {
    const tracker = new Tracker({ ...rules, store });
    using _list = flags.allow === undefined
      ? undefined
      : await followList(tracker, flags.allow, flags.quiet);
    const server = new TrackerServer(address, tracker, { wsPort, tls });
    await serveUntilSignal(server, bannerOf(server, !!tls));
  } finally {
    await store.close();
  }
}
