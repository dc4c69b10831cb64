import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import { printError, report } from "../_internal/base/errors.ts";
import { answerPost, readUpTo } from "./_post.ts";
import { Service, services } from "./_service.ts";
import type { CodecOptions } from "./codec.ts";

/** Options of whatever serves calls. */
export interface DispatcherOptions extends CodecOptions {
  /** Sends callers the message of an error that is not a `Fault`. */
  exposeErrors?: boolean;
  /** Calls in one multicall. Default: 1,000. */
  maxMulticall?: number;
}

/** What introspection and `DocXMLRPCServer` say of a method. */
export interface MethodDoc {
  /** What it does. */
  help?: string;
  /** Its forms. Each lists the result's type, then the parameters' types. */
  signatures?: readonly (readonly string[])[];
}

/** Options of `registerInstance`. */
export interface InstanceOptions {
  /** Lets a name such as `users.add` reach the objects that the instance holds. */
  allowDottedNames?: boolean;
}

/**
 * A table of functions that answers calls, with no socket of its own.
 *
 * @example
 * ```ts
 * import { SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
 *
 * const dispatcher = new SimpleXMLRPCDispatcher();
 * dispatcher.registerFunction(Math.pow);
 * Deno.serve({ hostname: "127.0.0.1" }, dispatcher.fetch);
 * ```
 */
export class SimpleXMLRPCDispatcher {
  readonly #service: Service;

  /** Starts with no method. */
  constructor(options: DispatcherOptions = {}) {
    this.#service = new Service(
      options,
      (error, { clientAddress }) =>
        report(() => this.handleError(error, clientAddress)),
    );
    services.set(this, this.#service);
    this.fetch = this.fetch.bind(this);
  }

  /** Answers a POST at any path. It is bound, so it can be passed on as it is. */
  async fetch(
    request: Request,
    info?: { remoteAddr?: Deno.Addr },
  ): Promise<Response> {
    const { method, headers } = request;
    const peer = info?.remoteAddr && fromDenoAddr(info.remoteAddr);
    const { body, ...init } = await answerPost(this.#service, {
      method,
      caller: {
        clientAddress: peer && "port" in peer ? peer : undefined,
        headers,
      },
      field: (name) => headers.get(name),
      read: (maxSize) => readUpTo(request.body, maxSize),
    });
    return new Response(body, init);
  }

  /** Serves a function, which may be async, under `name` or else its own. */
  registerFunction(
    fn: (...params: never[]) => unknown,
    name: string = fn.name,
    doc: MethodDoc = {},
  ): void {
    if (typeof fn !== "function" || typeof name !== "string" || name === "") {
      throw new TypeError("Expected a function, and a name if it has none");
    }
    const run = fn as (...params: unknown[]) => unknown;
    this.#service.functions.set(name, { ...doc, run });
  }

  /**
   * Serves an object's methods, for names that no function has: not those that
   * start with `_`, getters, or what it inherits from a built-in class. If it has
   * `_dispatch(name, params)`, that gets every such call instead.
   */
  registerInstance(instance: object, options: InstanceOptions = {}): void {
    this.#service.instance = instance;
    this.#service.allowDottedNames = options.allowDottedNames ?? false;
  }

  /** Serves `system.listMethods`, `system.methodHelp` and `system.methodSignature`. */
  registerIntrospectionFunctions(): void {
    const service = this.#service;
    this.registerFunction(() => service.names(), "system.listMethods", {
      help: "Lists the methods of this server.",
      signatures: [["array"]],
    });
    this.registerFunction(
      (name: unknown) => service.describe(name).help ?? "",
      "system.methodHelp",
      { help: "Says what a method does.", signatures: [["string", "string"]] },
    );
    this.registerFunction(
      (name: unknown) => service.describe(name).signatures ?? "undef",
      "system.methodSignature",
      {
        help:
          'Lists the types of a method\'s result and parameters, or says "undef".',
        signatures: [["array", "string"]],
      },
    );
  }

  /** Serves `system.multicall`. */
  registerMulticallFunctions(): void {
    this.registerFunction(
      (calls: unknown) => this.#service.multicall(calls),
      "system.multicall",
      {
        help:
          "Runs several calls in order, and gives each one's result or fault.",
        signatures: [["array", "array"]],
      },
    );
  }

  /** Receives what a function threw, unless it is a `Fault`, and prints it. */
  handleError(
    error: unknown,
    clientAddress?: NetAddress,
  ): void | Promise<void> {
    printError(error, clientAddress);
  }
}
