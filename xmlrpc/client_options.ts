import {
  callback,
  count,
  duration,
  type EntriesOf,
  flag,
  instanceOf,
  listOf,
  LOGIN,
  oneOf,
  OptionTable,
  parsedBy,
  protective,
} from "../_internal/base/options.ts";
import {
  type CodecSettings,
  LOADS_OPTIONS,
  type LoadsOptions,
} from "./_settings.ts";

/** What ends a call early. If it has been sent, the server may still run it. */
export interface CallOptions {
  /** Milliseconds until a `TimeoutError`; 0 or `Infinity` for ever. Default: 60,000. */
  timeout?: number;
  /** Cancels the call, which then rejects with the signal's reason. Default: none. */
  signal?: AbortSignal;
}

/** Options of a `ServerProxy`. */
export interface ServerProxyOptions extends LoadsOptions, CallOptions {
  /** A login for Basic or Digest authentication, in place of the URL's. */
  auth?: { username: string; password: string };
  /**
   * Never sends the login as Basic, which shows the password to anyone who can read
   * the request. Otherwise it is sent so until the server asks for Digest.
   * Default: `false`.
   */
  digestOnly?: boolean;
  /**
   * Header fields for every call. A cookie among them lasts until the server sets
   * one of its name. Only `User-Agent`, `Content-Type`, `Connection` and the
   * `Accept` fields follow a redirect to another origin.
   */
  headers?: HeadersInit;
  /** Compresses large calls, which not every server takes. Default: `false`. */
  gzip?: boolean;
  /** Certificates to trust besides Deno's, in PEM. */
  caCerts?: string[];
  /**
   * How many redirects one call follows, of status 301, 302, 307 or 308. The call
   * stays a POST, and never goes from HTTPS to HTTP. Default: 0.
   */
  maxRedirects?: number;
  /**
   * The URL of an HTTP proxy, which may hold a login for Basic authentication. By
   * default the client connects directly.
   *
   * `"env"` obeys `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`, or first their
   * lower-case forms, and needs `--allow-env`. `NO_PROXY` lists domains (with any
   * port), IP addresses, CIDR ranges or `*`. In a CGI script `HTTP_PROXY` is not
   * obeyed, since a visitor can set it.
   */
  proxy?: string | URL;
  /**
   * Calls under way at once; more wait their turn. Connections open four at a time,
   * so that a server with a short queue, such as Python's, is not overrun. Default: 32.
   */
  maxConnections?: number;
  /**
   * With `false`, each call has a connection of its own. Default: `true`.
   *
   * Some servers close after each reply without saying so. The first call to use a
   * connection again therefore waits until 100 ms after the last reply. If a server
   * closes after some number of replies or some idle time, the client stays below
   * those for 10 minutes. Turn this off for one that closes at other moments.
   */
  keepAlive?: boolean;
  /**
   * Whether the server puts each result of a multicall in an array of its own, as
   * most do, or leaves it bare, as Supervisor does. By default the calls and their
   * results decide, which fails only for a method of a Supervisor plugin that
   * returns a list of one item.
   */
  multicallResults?: "wrapped" | "bare";
  /**
   * Sends each call, in place of the client's own connections. It is for `http:`
   * and `https:` URLs, and sees to certificates and proxies itself. Logins,
   * cookies, redirects and limits still apply.
   */
  fetch?: (request: Request) => Response | Promise<Response>;
}

export const CALL_OPTIONS = new OptionTable("the options of a call", {
  timeout: duration(60_000),
  signal: instanceOf(AbortSignal),
});

export const CLIENT_OPTIONS = new OptionTable(
  "the options of a ServerProxy",
  {
    ...LOADS_OPTIONS.entries,
    ...CALL_OPTIONS.entries,
    auth: protective(LOGIN.nested("username", "password")),
    digestOnly: protective(flag()),
    headers: parsedBy(),
    gzip: flag(),
    caCerts: listOf(parsedBy()),
    maxRedirects: count(0, { min: 0, max: 100 }),
    proxy: protective(parsedBy()),
    maxConnections: count(32),
    keepAlive: flag(true),
    multicallResults: oneOf(["wrapped", "bare"]),
    fetch: callback(),
  } satisfies EntriesOf<ServerProxyOptions>,
);

export type ClientSettings =
  & ServerProxyOptions
  & typeof CLIENT_OPTIONS.defaults
  & CodecSettings;
