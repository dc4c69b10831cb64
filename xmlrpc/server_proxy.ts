import { faultOf } from "./_parse.ts";
import {
  type CallOptions,
  type ServerProxyOptions,
  Transport,
} from "./_transport.ts";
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

  readonly #transport: Transport;

  /**
   * Takes `http://` or `https://`, `unix:///SOCKET` for HTTP over a Unix socket,
   * or `scgi://HOST:PORT` or `scgi:///SOCKET`. Credentials in it are sent as
   * basic auth. Without a path, calls go to `/RPC2`.
   */
  constructor(url: string | URL, options: ServerProxyOptions = {}) {
    this.#transport = new Transport(url, options);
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
    const results = await this.request("system.multicall", [calls], options);
    if (!Array.isArray(results) || results.length !== calls.length) {
      throw this.#transport.protocolError(
        `did not give ${calls.length} results`,
      );
    }
    // Supervisor, whose server is Medusa, puts no array around each result.
    const areWrapped = !this.#transport.software.startsWith("Medusa") &&
      results.every((one) =>
        faultOf(one) || Array.isArray(one) && one.length === 1
      );
    return results.map((result): PromiseSettledResult<unknown> => {
      const fault = faultOf(result);
      if (fault) return { status: "rejected", reason: fault };
      return { status: "fulfilled", value: areWrapped ? result[0] : result };
    }) as Outcomes<List>;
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
