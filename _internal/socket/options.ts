/** A server's certificate. */
export interface TlsOptions {
  /** The certificate chain, in PEM. */
  cert: string;
  /** The private key, in PEM. If one file holds both, give its text twice. */
  key: string;
}

/** Bounds on one connection. A timeout of 0 never expires. */
export interface ConnectionOptions {
  /** Milliseconds to wait for input while nothing moves. Default: 300,000. */
  readTimeout?: number;
  /** Milliseconds that a peer may take for each 64 KiB of output. Default: 60,000. */
  writeTimeout?: number;
  /** Milliseconds that a TLS handshake or a PROXY header may take. Default: 10,000. */
  handshakeTimeout?: number;
  /**
   * Milliseconds that a closing connection goes on dropping the peer's input, so
   * that no reset destroys the last output. 0 closes at once. Default: 5,000.
   */
  lingerTimeout?: number;
  /** Bytes in the longest line that `readLine` returns. Default: 1 MiB. */
  maxLineLength?: number;
  /** Queued bytes at which output is full and writers wait. Default: 64 KiB. */
  highWaterMark?: number;
  /** The most output that may be queued, in bytes. Default: 64 MiB. */
  maxOutputSize?: number;
}

/** How to listen, and the bounds on what is accepted. */
export interface ListenOptions extends ConnectionOptions {
  /** How many peers the kernel holds until they are accepted. Default: 511. */
  requestQueueSize?: number;
  /** Lets UDP sockets share an address. TCP always reuses addresses. */
  allowReuseAddress?: boolean;
  /** Lets processes share a TCP port on Linux. Needs `--unstable-net`. */
  reusePort?: boolean;
  /** Speaks TLS from the first byte, on a stream socket. */
  tls?: TlsOptions;
  /**
   * The proxies, as IP addresses, CIDR ranges or `"unix"`, that must start each
   * connection with a PROXY protocol header. Its client is then the peer.
   */
  proxyProtocol?: readonly string[];
  /** Open connections, or datagrams being handled. Default: 10,000. */
  maxConnections?: number;
}

/** What every server takes. */
export interface ServerOptions extends ListenOptions {
  /** Shuts the server down when aborted. */
  signal?: AbortSignal;
  /** Milliseconds that requests get to end after a stop. Default: 10,000. */
  drainTimeout?: number;
}

export const CONNECTION_DEFAULTS: Required<ConnectionOptions> = {
  readTimeout: 300_000,
  writeTimeout: 60_000,
  handshakeTimeout: 10_000,
  lingerTimeout: 5_000,
  maxLineLength: 1024 * 1024,
  highWaterMark: 64 * 1024,
  maxOutputSize: 64 * 1024 * 1024,
};

export const SERVER_DEFAULTS = {
  requestQueueSize: 511,
  maxConnections: 10_000,
  drainTimeout: 10_000,
};

/**
 * Each of `defaults`, or its checked value in `options`. A value must be 1 or more,
 * except that a timeout and `dataSizeLimit` may be 0.
 */
export function withDefaults<Key extends string>(
  defaults: Record<Key, number>,
  options: Partial<Record<NoInfer<Key>, number>>,
): Record<Key, number> {
  const limits = { ...defaults };
  for (const name in defaults) {
    const value = options[name] ?? defaults[name];
    const mayBeZero = /Timeout$|^timeout$|^dataSizeLimit$/.test(name);
    if (typeof value !== "number" || !(mayBeZero ? value >= 0 : value >= 1)) {
      throw new RangeError(
        `Invalid ${name} ${Deno.inspect(value)}: ` +
          `expected a number of ${mayBeZero ? 0 : 1} or more`,
      );
    }
    limits[name] = value;
  }
  return limits;
}
