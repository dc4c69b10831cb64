import {
  callback,
  count,
  duration,
  type EntriesOf,
  flag,
  listOf,
  OptionTable,
  parsedBy,
  protective,
  text,
} from "../_internal/base/options.ts";
import {
  SERVER_OPTIONS,
  type ServerOptions,
} from "../_internal/socket/options.ts";
import { HANDLER_OPTIONS, type HTTPHandlerOptions } from "./http_handler.ts";
import type { PeerStore } from "./store.ts";

/** The settings of a tracker's rules. Durations are milliseconds. */
export interface BaseTrackerOptions {
  /** How often peers are told to announce. Default: 30 minutes. */
  interval?: number;
  /** How far each peer's interval may stray, either way. Default: 0. */
  intervalJitter?: number;
  /** The silence after which a peer is dropped. Default: two intervals. */
  peerTimeout?: number;
  /** How long an empty swarm's download count is kept; 0 for ever. Default: 30 days. */
  torrentTimeout?: number;
  /** Holds the swarms. Whoever made it closes it. Default: a `MemoryStore`. */
  store?: PeerStore;
  /** The only torrents to serve, as hashes or magnet links. Default: all. */
  allow?: Iterable<string>;
  /** Torrents not to serve, even if `allow` has them. Default: none. */
  deny?: Iterable<string>;
  /** Torrents in the store. Default: 1,000,000. */
  maxTorrents?: number;
  /** Peers in the store. Default: 10,000,000. */
  maxPeers?: number;
  /**
   * Peers of one IPv4 address or IPv6 /64, in all swarms together. Each tracker
   * counts those that have announced to it. Default: no limit.
   */
  maxPeersPerAddress?: number;
  /** Peers in a reply. Default: 200. A peer that doesn't say gets 50. */
  maxNumwant?: number;
  /** Torrents in a scrape. Default: 200. */
  maxScrape?: number;
  /** Addresses or CIDR ranges whose X-Forwarded-For is believed. Default: none. */
  trustedProxies?: readonly string[];
  /** Addresses or ranges whose `ip=` is believed. They can speak for any peer. Default: none. */
  trustIpFrom?: readonly string[];
  /** Hears that a limit is reached, at most once a minute for each. By default it prints. */
  onLimit?: (message: string) => void;
  /** The clock, in place of `Date.now`. */
  now?: () => number;
}

/** Options of a `Tracker`. Durations are milliseconds. */
export interface TrackerOptions extends BaseTrackerOptions {
  /** Serves `/stats`, `/stats.json` and `/metrics`. Default: `true`. */
  stats?: boolean;
  /** Answers a `/scrape` without a hash with every torrent. Default: `false`. */
  fullScrape?: boolean;
}

export const RULE_OPTIONS = new OptionTable(
  "a tracker's options",
  {
    interval: count(1_800_000),
    intervalJitter: duration(0),
    peerTimeout: count(undefined),
    torrentTimeout: duration(30 * 86_400_000),
    store: parsedBy(),
    allow: protective(parsedBy()),
    deny: protective(parsedBy()),
    maxTorrents: count(1_000_000),
    maxPeers: count(10_000_000),
    maxPeersPerAddress: count(Infinity),
    maxNumwant: count(200),
    maxScrape: count(200),
    trustedProxies: listOf(),
    trustIpFrom: listOf(),
    onLimit: callback(),
    now: callback(),
  } satisfies EntriesOf<BaseTrackerOptions>,
);

export const TRACKER_OPTIONS = new OptionTable(
  "Tracker's options",
  {
    ...RULE_OPTIONS.entries,
    stats: flag(true),
    fullScrape: flag(),
  } satisfies EntriesOf<TrackerOptions>,
);

/** Options of a `TrackerServer`. `tls` and `proxyProtocol` don't apply to UDP. */
export interface TrackerServerOptions
  extends ServerOptions, HTTPHandlerOptions {
  /** Serves UDP too, which needs `--unstable-net`. Default: `true`. */
  udp?: boolean;
  /** Moves UDP datagrams in batches. Needs Linux and `--allow-ffi`. Default: `false`. */
  batch?: boolean;
  /** Serves WebTorrent on this port, which may be that of HTTP; 0 picks a free one. Default: none. */
  wsPort?: number;
  /** Milliseconds after which a quiet WebSocket is pinged. Default: 20,000. */
  pingInterval?: number;
  /**
   * Open TCP connections of one IPv4 address or IPv6 /64. A trusted proxy has no
   * limit, but each browser behind it has. Default: no limit.
   */
  maxConnectionsPerAddress?: number;
  /** The key of UDP connection ids, for servers that share an address. Default: random. */
  secret?: string;
}

export const TRACKER_SERVER_OPTIONS = new OptionTable(
  "TrackerServer's options",
  {
    ...SERVER_OPTIONS.entries,
    ...HANDLER_OPTIONS.entries,
    udp: flag(true),
    batch: flag(),
    wsPort: count(undefined, { min: 0, max: 65535 }),
    pingInterval: duration(20_000),
    maxConnectionsPerAddress: count(Infinity),
    secret: text(),
  } satisfies EntriesOf<TrackerServerOptions>,
);

export type ServerSettings =
  & TrackerServerOptions
  & typeof TRACKER_SERVER_OPTIONS.defaults;
