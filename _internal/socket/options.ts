import {
  ADDRESS,
  type Address,
  type AddressInit,
  type NetAddressInit,
  resolveAddress,
} from "../base/address.ts";
import {
  callback,
  count,
  duration,
  type EntriesOf,
  flag,
  instanceOf,
  listOf,
  OptionTable,
  parsedBy,
  protective,
} from "../base/options.ts";

/** A certificate and its key, with which a server proves its name. */
export interface Certificate {
  /** The certificate chain, in PEM. */
  cert: string;
  /** The private key, in PEM. If one file holds both, give its text twice. */
  key: string;
}

/**
 * How a server speaks TLS. `cert` and `key` are its default certificate. Both
 * are the text of PEM files, such as `Deno.readTextFile` gives.
 *
 * This makes a certificate for trying things out. Deno's own clients take a
 * self-signed one only with both extensions.
 *
 * ```sh
 * openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem \
 *   -subj /CN=localhost -addext basicConstraints=critical,CA:FALSE \
 *   -addext subjectAltName=DNS:localhost,IP:127.0.0.1
 * ```
 *
 * @example
 * ```ts
 * import { ThreadingTCPServer } from "@batteries/net/socketserver";
 * import assert from "node:assert/strict";
 * import { generate } from "npm:selfsigned@5";
 *
 * const { cert, private: key } = await generate(
 *   [{ name: "commonName", value: "localhost" }],
 *   { keyType: "ec", algorithm: "sha256" },
 * );
 * await using server = new ThreadingTCPServer(
 *   { port: 0 },
 *   async ({ rfile, wfile }) => {
 *     const { value: name } = await rfile.lines().next();
 *     await wfile.write(`Hello, ${name}\n`);
 *   },
 *   { tls: { cert, key } },
 * );
 * server.serveForever();
 *
 * const client = await Deno.connectTls({
 *   ...server.serverAddress,
 *   caCerts: [cert],
 * });
 * await client.write(new TextEncoder().encode("Ada\n"));
 * assert.equal(await new Response(client.readable).text(), "Hello, Ada\n");
 * ```
 */
export interface TlsOptions extends Certificate {
  /**
   * Certificates for other names. A client gets the first one that has the name
   * it asks for, or else the first whose wildcard fits, or else `cert`.
   * Default: none.
   */
  otherCertificates?: readonly Certificate[];
  /**
   * Lets in only clients whose certificate an authority in this PEM text has
   * signed. By default, no client needs a certificate.
   */
  clientCa?: string;
  /** The protocols to agree on by ALPN, the most wanted first. Default: none. */
  alpnProtocols?: readonly string[];
  /**
   * Told why a client's handshake failed or was refused. By default no one is.
   *
   * @example
   * ```ts
   * import { TCPServer } from "@batteries/net/socketserver";
   * import assert from "node:assert/strict";
   * import { generate } from "npm:selfsigned@5";
   *
   * const { cert, private: key } = await generate(
   *   [{ name: "commonName", value: "localhost" }],
   *   { keyType: "ec", algorithm: "sha256" },
   * );
   * const failure = Promise.withResolvers<Error>();
   * await using server = new TCPServer({ port: 0 }, () => {}, {
   *   tls: { cert, key, onHandshakeError: failure.resolve },
   * });
   * server.serveForever();
   *
   * using client = await Deno.connect(server.serverAddress);
   * await client.write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
   * assert.match((await failure.promise).message, /TLS/);
   * ```
   */
  onHandshakeError?(error: Error, peer: Address): void;
}

/**
 * Where a TCP server listens. With `cert` and `key`, as for `Deno.serve`, it
 * speaks TLS.
 */
export interface ListenAddressInit
  extends NetAddressInit, Partial<Certificate> {}

/**
 * The timeouts and size limits of one connection. A timeout of `Infinity` never
 * expires, and nor does one of 0, except for `lingerTimeout`.
 */
export interface ConnectionOptions {
  /** Milliseconds to wait for input while nothing moves. Default: 300,000. */
  readTimeout?: number;
  /**
   * Milliseconds that a peer may take for each 64 KiB of output. Default:
   * 60,000.
   */
  writeTimeout?: number;
  /**
   * Milliseconds that a TLS handshake or a PROXY header may take. Default:
   * 10,000.
   */
  handshakeTimeout?: number;
  /**
   * Milliseconds that a closing connection goes on dropping the peer's input, so
   * that no reset destroys the last output. 0 closes at once. Default: 5,000.
   */
  lingerTimeout?: number;
  /**
   * Bytes in the longest line that `readLine` or `lines` takes, with its line
   * end. It doesn't limit an `AsyncChat`. Default: 1 MiB.
   */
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
  /**
   * Lets UDP sockets share an address. TCP always reuses addresses. Default:
   * `false`.
   */
  allowReuseAddress?: boolean;
  /**
   * Lets processes share a TCP port on Linux. Needs `--unstable-net`. Default:
   * `false`.
   */
  reusePort?: boolean;
  /** Speaks TLS from the first byte, on a stream socket. Default: no TLS. */
  tls?: TlsOptions;
  /**
   * The proxies, as IP addresses, CIDR ranges or `"unix"`, that must start each
   * connection with a PROXY protocol header. Its client is then the peer.
   * Default: none.
   */
  proxyProtocol?: readonly string[];
  /**
   * The most open connections, or datagrams being handled. Further peers wait
   * in the system's queue. Default: 10,000.
   */
  maxConnections?: number;
}

/**
 * The options that every server takes: how it stops, and all of
 * {@linkcode ListenOptions}, such as `tls`, and of
 * {@linkcode ConnectionOptions}, such as `readTimeout`.
 */
export interface ServerOptions extends ListenOptions {
  /** Shuts the server down when aborted. Default: none. */
  signal?: AbortSignal;
  /**
   * Milliseconds that requests get to end after a stop. 0 doesn't wait.
   * Default: 10,000.
   */
  drainTimeout?: number;
}

const CERTIFICATE = new OptionTable(
  "a certificate",
  {
    cert: protective(parsedBy()),
    key: protective(parsedBy()),
  } satisfies EntriesOf<Certificate>,
);

export const TLS_OPTIONS = new OptionTable(
  "the option tls",
  {
    ...CERTIFICATE.entries,
    otherCertificates: listOf(CERTIFICATE.nested()),
    clientCa: protective(parsedBy()),
    alpnProtocols: listOf(),
    onHandshakeError: callback(),
  } satisfies EntriesOf<TlsOptions>,
);

export const CONNECTION_OPTIONS = new OptionTable(
  "the options of a stream server or channel",
  {
    readTimeout: duration(300_000),
    writeTimeout: duration(60_000),
    handshakeTimeout: duration(10_000),
    lingerTimeout: duration(5_000),
    maxLineLength: count(1024 * 1024),
    highWaterMark: count(64 * 1024),
    maxOutputSize: count(64 * 1024 * 1024),
  } satisfies EntriesOf<ConnectionOptions>,
);

export const LISTEN_OPTIONS = new OptionTable(
  "the options of a listener",
  {
    ...CONNECTION_OPTIONS.entries,
    requestQueueSize: count(511),
    allowReuseAddress: flag(),
    reusePort: flag(),
    // `loadTls` checks its members.
    tls: protective(parsedBy()),
    proxyProtocol: protective(listOf()),
    maxConnections: count(10_000),
  } satisfies EntriesOf<ListenOptions>,
);

export const SERVER_OPTIONS = new OptionTable(
  "the options of a server",
  {
    ...LISTEN_OPTIONS.entries,
    signal: instanceOf(AbortSignal),
    drainTimeout: duration(10_000),
  } satisfies EntriesOf<ServerOptions>,
);

export const SOCKET_SERVER_OPTIONS = new OptionTable(
  "the options of a socketserver server",
  {
    ...SERVER_OPTIONS.entries,
    bindAndActivate: flag(true),
  },
);

export const DISPATCHER_SERVER_OPTIONS = new OptionTable(
  "the options of a DispatcherServer",
  {
    ...SERVER_OPTIONS.entries,
    map: instanceOf(Map),
  },
);

export const CONNECTION_DEFAULTS: Required<ConnectionOptions> =
  CONNECTION_OPTIONS.defaults;

/** The options, with a certificate that was given in the address as their `tls`. */
export function withTlsOf<Options extends ServerOptions>(
  address: AddressInit,
  options: Options,
): Options {
  const { cert, key }: Partial<Certificate> = {
    ...address as ListenAddressInit,
  };
  if (cert === undefined && key === undefined) return options;
  if (!options.tls) return { ...options, tls: { cert, key } };
  if (options.tls.cert === cert && options.tls.key === key) return options;
  throw new TypeError(
    "The address and the option tls each have a certificate: give one",
  );
}

/** Checks what the constructor of the server class `target` got, and gives the address. */
export function checkServer(
  target: object,
  address: AddressInit,
  options: ServerOptions,
): Address {
  const local = resolveAddress(address, { ...options, ...options.tls });
  OptionTable.checkFor(target, options, {
    ...ADDRESS.pick(address),
    ...options.tls,
  });
  return local;
}
