import { OptionTable } from "../_internal/base/options.ts";
import { outcomesOf } from "./_multicall.ts";
import { protocolError } from "./_reply.ts";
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
 * A client. It keeps cookies and connections, and never sends a call twice.
 *
 * @example
 * ```ts
 * import { ServerProxy } from "@batteries/net/xmlrpc";
 *
 * interface Api {
 *   add(a: number, b: number): number;
 *   system: { listMethods(): string[] };
 * }
 * using proxy = new ServerProxy<Api>("http://127.0.0.1:8000/RPC2");
 * console.log(await proxy.methods.add(2, 3));
 * ```
 *
 * @typeParam Api The server's methods. It is trusted, not checked.
 */
export class ServerProxy<Api = UntypedApi> implements Disposable {
  /** The server's methods, as functions. */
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
   * or `scgi://HOST:PORT` or `scgi:///SOCKET`. Credentials in it are sent as
   * basic auth. Without a path, calls go to `/RPC2`.
   */
  constructor(url: string | URL, options: ServerProxyOptions = {}) {
    OptionTable.checkFor(new.target, options);
    const settings = {
      ...CLIENT_OPTIONS.read(options),
      ...settingsOf(options),
    };
    this.#target = targetOf(url, settings.auth || undefined);
    this.#options = settings;
    this.#transport = new Transport(this.#target, settings);
  }

  /** Calls a method. It rejects with a `Fault` or a `ProtocolError`. */
  call<Result = unknown>(name: string, ...params: unknown[]): Promise<Result> {
    return this.request(name, params);
  }

  /** As `call`, with a timeout or a signal for this call alone. */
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
   * import { ServerProxy } from "@batteries/net/xmlrpc";
   *
   * using proxy = new ServerProxy<{ add(a: number, b: number): number }>(
   *   "http://127.0.0.1:8000",
   * );
   * const [sum] = await proxy.multicall((api) => [api.add(1, 2), api.add(3, 4)]);
   * if (sum.status === "fulfilled") console.log(sum.value + 1);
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
    if (!Array.isArray(results) || results.length !== calls.length) {
      throw protocolError(this.#target, `did not give ${calls.length} results`);
    }
    const outcomes = outcomesOf(calls, results, this.#options.multicallResults);
    if (outcomes) return outcomes as Outcomes<List>;
    throw protocolError(
      this.#target,
      "gave a result that is not wrapped (multicallResults)",
    );
  }

  /** Closes the idle connections, and keeps none from now on. */
  close(): void {
    this.#transport.close();
  }

  /** Calls `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
