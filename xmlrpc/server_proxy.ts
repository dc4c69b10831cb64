import { OptionTable } from "../_internal/base/options.ts";
import { outcomesOf } from "./_multicall.ts";
import { settingsOf } from "./_settings.ts";
import { type Target, targetOf } from "./_target.ts";
import { Transport } from "./_transport.ts";
import { givenParams } from "./_writer.ts";
import {
  type CallOptions,
  CLIENT_OPTIONS,
  type ServerProxyOptions,
} from "./client_options.ts";
import type { Call, Calls, Methods, Outcomes, UntypedApi } from "./methods.ts";

/** Names that the language itself looks up, as `await` does `then`. */
const RESERVED = new Set(["then", "toJSON", "toString", "valueOf"]);

/** A tree of functions in which every dotted name exists. */
function namespace<Tree>(
  invoke: (name: string, params: unknown[]) => unknown,
  path = "",
): Tree {
  return new Proxy(path ? () => {} : {}, {
    get: (_, name) =>
      typeof name === "string" && !RESERVED.has(name)
        ? namespace(invoke, path ? `${path}.${name}` : name)
        : undefined,
    apply: (_, _this, params) => invoke(path, params),
  }) as Tree;
}

/**
 * Calls the methods of an XML-RPC server. It keeps connections, and sends a call
 * again only after a Digest challenge or a redirect, so that none runs twice.
 *
 * It keeps cookies by name and path (RFC 6265), for each origin apart, so their
 * `Domain` and `Secure` have no effect.
 *
 * A reply may have folded or malformed header lines, or text around its one whole
 * document, such as PHP's warnings. A whole document counts even if the connection
 * breaks after it. If it declares no encoding, the `Content-Type`'s charset
 * applies, except that valid UTF-8 is never read as Latin-1.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction(Math.pow);
 * server.serveForever();
 *
 * interface Api {
 *   pow(base: number, power: number): number;
 * }
 * using proxy = new ServerProxy<Api>(`http://127.0.0.1:${server.serverPort}`);
 * assert.equal(await proxy.methods.pow(2, 3), 8);
 * ```
 *
 * @example Supervisor, over its Unix socket
 *
 * The socket's path is absolute. Run this with `--allow-net=unix:/run/s.sock
 * --allow-read=/run/s.sock --allow-write=/run/s.sock`.
 *
 * ```ts ignore
 * import { ServerProxy } from "@batteries/net/xmlrpc";
 *
 * using proxy = new ServerProxy("unix:///run/s.sock", { multicallResults: "bare" });
 * console.log(await proxy.call("supervisor.getAllProcessInfo"));
 * ```
 *
 * @typeParam Api The server's methods. It is trusted, not checked.
 */
export class ServerProxy<Api = UntypedApi> implements Disposable {
  /**
   * The server's methods, as functions. Any property calls the method of that name,
   * even `name`, `call` and `apply`. The exceptions are `then`, `toJSON`, `toString`
   * and `valueOf`, which you reach with {@link ServerProxy.call}.
   */
  readonly methods: Methods<Api> = namespace((name, params) =>
    this.request(name, params)
  );

  readonly #target: Target;
  readonly #options: ServerProxyOptions;
  readonly #transport: Transport;

  static {
    CLIENT_OPTIONS.attachTo(this);
  }

  /**
   * Takes `http://` or `https://`, `unix:///SOCKET` for HTTP over a Unix socket,
   * or `scgi://HOST:PORT` or `scgi:///SOCKET`. A login in it is sent as Basic
   * until the server asks for Digest. Without a path, calls go to `/RPC2`. It throws
   * if an `@` after the host could be the end of a login: write that as `%40`.
   */
  constructor(url: string | URL, options: ServerProxyOptions = {}) {
    OptionTable.checkFor(new.target, options);
    const read = CLIENT_OPTIONS.read(options);
    const settings = { ...read, ...settingsOf(read) };
    this.#target = targetOf(url, settings.auth || undefined);
    this.#options = settings;
    this.#transport = new Transport(this.#target, settings);
  }

  /**
   * Calls a method. It rejects with a `Fault` or a `ProtocolError`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction(Math.pow);
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * assert.equal(await proxy.call<number>("pow", 2, 3), 8);
   * await assert.rejects(proxy.call("nonesuch"), { faultCode: -32601 });
   * ```
   */
  call<Result = unknown>(name: string, ...params: unknown[]): Promise<Result> {
    return this.request(name, params);
  }

  /**
   * As `call`, with a timeout or a signal for this call alone.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy } from "@batteries/net/xmlrpc";
   *
   * const proxy = new ServerProxy("http://rpc.test", {
   *   fetch: () => new Promise(() => {}), // a server that never answers
   * });
   * await assert.rejects(proxy.request("pow", [2, 3], { timeout: 10 }), {
   *   name: "TimeoutError",
   * });
   * ```
   */
  request<Result = unknown>(
    name: string,
    params: readonly unknown[],
    options?: CallOptions,
  ): Promise<Result> {
    return this.#transport.call(name, params, options) as Promise<Result>;
  }

  /**
   * Makes several calls in one `system.multicall`. Each succeeds or fails alone.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction(Math.pow);
   * server.registerMulticallFunctions();
   * server.serveForever();
   * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * const [known, unknown] = await proxy.multicall((api) => [api.pow(2, 3), api.root(8)]);
   * assert.deepEqual(known, { status: "fulfilled", value: 8 });
   * assert.equal(unknown.status, "rejected");
   * ```
   */
  async multicall<const List extends readonly Call[]>(
    list: (api: Calls<Api>) => List,
    options?: CallOptions,
  ): Promise<Outcomes<List>> {
    const calls = list(
      namespace((methodName, params) => ({ methodName, params })),
    );
    const structs = calls.map((call) => ({
      ...call,
      params: givenParams(call.params ?? [], this.#options),
    }));
    const results = await this.request("system.multicall", [structs], options);
    const shape = this.#options.multicallResults;
    return outcomesOf(calls, results, shape, this.#target) as Outcomes<List>;
  }

  /**
   * Closes the idle connections, and keeps none from now on. Calls still work.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
   *
   * await using server = new SimpleXMLRPCServer({ port: 0 });
   * server.registerFunction(Math.pow);
   * server.serveForever();
   * const proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
   * const result = proxy.call("pow", 2, 3);
   * proxy.close();
   * assert.equal(await result, 8);
   * ```
   */
  close(): void {
    this.#transport.close();
  }

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
