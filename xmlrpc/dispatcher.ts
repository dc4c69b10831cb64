import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import {
  LimitError,
  messageOf,
  printError,
  report,
} from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import {
  count,
  flag,
  listOf,
  OptionTable,
  text,
} from "../_internal/base/options.ts";
import { isThenable, nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { readUpTo } from "./_body.ts";
import { findMethod, listMethods, type Method } from "./_instance.ts";
import { answerPost, type Service } from "./_post.ts";
import { parse } from "./_parse.ts";
import { InvalidDocument } from "./_scalars.ts";
import {
  CODEC_ENTRIES,
  type CodecOptions,
  type CodecSettings,
  settingsOf,
} from "./_settings.ts";
import { capabilities, SYSTEM_DOCS } from "./_system_methods.ts";
import {
  faultStruct,
  writeFault,
  writeResponse,
  writeValue,
  Written,
} from "./_writer.ts";
import { type Caller, currentCall } from "./caller.ts";
import { Fault } from "./errors.ts";
import type { MethodDoc } from "./methods.ts";

/** Options of whatever serves calls. */
export interface DispatcherOptions extends CodecOptions {
  /** Sends callers the message of an error that is not a `Fault`. Default: `false`. */
  exposeErrors?: boolean;
  /** Calls in one multicall. Default: 1,000. */
  maxMulticall?: number;
}

const PARSE_ERROR = -32700;
const BAD_CALL = -32600;
const NO_SUCH_METHOD = -32601;
const APPLICATION_ERROR = -32500;

/** The optional hooks of a registered instance. */
interface Instance {
  _dispatch?(name: string, params: unknown[]): unknown;
  _listMethods?(): string[];
  _methodHelp?(name: string): string;
}

/** Options of `registerInstance`. */
export interface InstanceOptions {
  /** Lets a name such as `users.add` reach the objects that it holds. Default: `false`. */
  allowDottedNames?: boolean;
}

export const DISPATCHER_OPTIONS = new OptionTable(
  "the options of an XML-RPC dispatcher",
  {
    ...CODEC_ENTRIES,
    exposeErrors: flag(),
    maxMulticall: count(1000),
  },
);
const INSTANCE_OPTIONS = new OptionTable("the options of registerInstance", {
  allowDottedNames: flag(),
});
const METHOD_DOC = new OptionTable("the description of a method", {
  help: text(),
  signatures: listOf(),
});

/** The library's own way in, since a subclass may have taken the public names. */
export let serviceOf: (dispatcher: SimpleXMLRPCDispatcher) => Service;

/**
 * Answers XML-RPC calls with no socket of its own, to be mounted on `Deno.serve`,
 * Hono or any other server.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
 *
 * const dispatcher = new SimpleXMLRPCDispatcher();
 * dispatcher.registerFunction(Math.pow);
 * await using server = Deno.serve(
 *   { hostname: "127.0.0.1", port: 0 },
 *   dispatcher.fetch,
 * );
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.addr.port}`);
 * assert.equal(await proxy.call("pow", 2, 3), 8);
 * ```
 */
export class SimpleXMLRPCDispatcher {
  /** The most bytes that a call may have. */
  declare readonly maxSize: number;

  readonly #settings: CodecSettings;
  readonly #service: Service;
  readonly #options: typeof DISPATCHER_OPTIONS.defaults;
  readonly #functions = new Map<string, MethodDoc & { run: Method }>();
  #instance: Instance | undefined;
  #allowDottedNames = false;

  static {
    DISPATCHER_OPTIONS.attachTo(this);
    serviceOf = (dispatcher) => dispatcher.#service;
  }

  /** Starts with no method. */
  constructor(options: DispatcherOptions = {}) {
    OptionTable.checkFor(new.target, options);
    this.#options = DISPATCHER_OPTIONS.read(options);
    this.#settings = settingsOf(options, { isStrict: true });
    const { maxSize } = this.#options;
    this.#service = {
      maxSize,
      answer: this.#answer.bind(this),
      describe: () =>
        this.#names().map((name) => {
          const { help, signatures } = this.#describe(name);
          return { name, help, signatures };
        }),
    };
    // A field would hide a subclass's method or accessor of this name.
    if (!("maxSize" in new.target.prototype)) this.maxSize = maxSize;
    this.fetch = this.fetch.bind(this);
  }

  /**
   * Answers a POST at any path. It is bound, so it can be passed on as it is.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { dumps, loads, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction(Math.pow);
   * const body = dumps([2, 3], { methodName: "pow" });
   * const request = new Request("http://rpc.test", { method: "POST", body });
   * const response = await dispatcher.fetch(request);
   * assert.deepEqual(loads(await response.text()).params, [8]);
   * ```
   */
  async fetch(
    request: Request,
    info?: { remoteAddr?: Deno.Addr },
  ): Promise<Response> {
    const { method, headers } = request;
    const peer = info?.remoteAddr && fromDenoAddr(info.remoteAddr);
    const clientAddress = peer && "port" in peer ? peer : undefined;
    const { body, ...init } = await answerPost(this.#service, {
      method,
      caller: { clientAddress, headers },
      headers,
      read: (maxSize) => readUpTo(request.body, maxSize),
    });
    return new Response(body, init);
  }

  /**
   * Answers a call that came by any transport, with the document of its result or
   * fault. That is a string if it is to be sent as UTF-8. The charset in
   * `contentType` applies to bytes that declare no encoding. Neither `fetch` nor a
   * server goes through this method.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { dumps, loads, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction(Math.pow);
   * const call = dumps([2, 3], { methodName: "pow" });
   * const caller = { clientAddress: undefined, headers: new Headers() };
   * assert.deepEqual(loads(await dispatcher.answerCall(call, caller)).params, [8]);
   * ```
   */
  answerCall(
    document: Uint8Array | string,
    caller: Caller,
    contentType?: string,
  ): Promise<Uint8Array<ArrayBuffer> | string> {
    return this.#answer(document, caller, contentType);
  }

  /**
   * The methods that are served, in the order of their names.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction(Math.abs, "abs", { help: "Drops the sign." });
   * const [{ name, help }] = dispatcher.describeMethods();
   * assert.deepEqual([name, help], ["abs", "Drops the sign."]);
   * ```
   */
  describeMethods(): (MethodDoc & { name: string })[] {
    return this.#service.describe();
  }

  /**
   * Serves a function, which may be async, under `name` or else its own.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction((a: number, b: number) => a + b, "math.add");
   * const proxy = new ServerProxy("http://rpc.test", { fetch: dispatcher.fetch });
   * assert.equal(await proxy.methods.math.add(2, 3), 5);
   * ```
   */
  registerFunction(
    fn: (...params: never[]) => unknown,
    name: string = fn.name,
    doc: MethodDoc = {},
  ): void {
    if (typeof fn !== "function" || typeof name !== "string" || name === "") {
      throw new TypeError("Expected a function, and a name if it has none");
    }
    METHOD_DOC.checkNames(doc);
    this.#functions.set(name, { ...doc, run: fn as Method });
  }

  /**
   * Serves an object's methods, for names that no function has: not those that
   * start with `_`, getters, or what it inherits from a built-in class. If it has
   * `_dispatch(name, params)`, that gets every such call instead.
   *
   * TypeScript's `private` and `protected` methods are served, since they are
   * public at run time. Start a name with `#` or `_` to hide it.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerInstance({ greet: (name: string) => `Hello, ${name}` });
   * const proxy = new ServerProxy("http://rpc.test", { fetch: dispatcher.fetch });
   * assert.equal(await proxy.call("greet", "Ada"), "Hello, Ada");
   * ```
   */
  registerInstance(instance: object, options: InstanceOptions = {}): void {
    this.#allowDottedNames = INSTANCE_OPTIONS.take(options).allowDottedNames;
    this.#instance = instance;
  }

  /**
   * Serves `system.listMethods`, `system.methodHelp`, `system.methodSignature`
   * and, unless a function has that name already, `system.getCapabilities`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction(Math.abs, "abs", { help: "Drops the sign." });
   * dispatcher.registerIntrospectionFunctions();
   * const proxy = new ServerProxy("http://rpc.test", { fetch: dispatcher.fetch });
   * assert.equal(await proxy.call("system.methodHelp", "abs"), "Drops the sign.");
   * ```
   */
  registerIntrospectionFunctions(): void {
    this.#addSystem("listMethods", () => this.#names());
    this.#addSystem("methodHelp", (name) => this.#describe(name).help ?? "");
    this.#addSystem(
      "methodSignature",
      (name) => this.#describe(name).signatures ?? "undef",
    );
    if (this.#functions.has("system.getCapabilities")) return;
    this.#addSystem("getCapabilities", () =>
      capabilities({
        multicall: this.#functions.has("system.multicall"),
        nil: this.#settings.allowNone,
      }));
  }

  /**
   * Serves `system.multicall`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * dispatcher.registerFunction(Math.abs);
   * dispatcher.registerMulticallFunctions();
   * const proxy = new ServerProxy("http://rpc.test", { fetch: dispatcher.fetch });
   * const [first] = await proxy.multicall((api) => [api.abs(-1), api.abs(-2)]);
   * assert.deepEqual(first, { status: "fulfilled", value: 1 });
   * ```
   */
  registerMulticallFunctions(): void {
    this.#addSystem("multicall", (calls) => this.#multicall(calls));
  }

  /**
   * Receives what a function threw, unless it is a `Fault`, and prints it.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { ServerProxy, SimpleXMLRPCDispatcher } from "@batteries/net/xmlrpc";
   *
   * const dispatcher = new SimpleXMLRPCDispatcher();
   * const errors: unknown[] = [];
   * dispatcher.handleError = (error) => void errors.push(error);
   * dispatcher.registerFunction((text: string) => JSON.parse(text), "parse");
   * const proxy = new ServerProxy("http://rpc.test", { fetch: dispatcher.fetch });
   * await assert.rejects(proxy.call("parse", "{"), { faultCode: -32500 });
   * assert.ok(errors[0] instanceof SyntaxError);
   * ```
   */
  handleError(
    error: unknown,
    clientAddress?: NetAddress,
  ): void | Promise<void> {
    printError(error, clientAddress);
  }

  #addSystem(name: keyof typeof SYSTEM_DOCS, run: Method): void {
    const [help, signature] = SYSTEM_DOCS[name];
    this.registerFunction(run, `system.${name}`, {
      help,
      signatures: [signature],
    });
  }

  async #answer(
    document: Uint8Array | string,
    caller: Caller,
    contentType?: string,
  ): Promise<Uint8Array<ArrayBuffer> | string> {
    const settings = this.#settings;
    const store: { caller?: Caller } = { caller };
    let reply: string;
    try {
      const { methodName, params } = this.#read(document, contentType);
      let result = currentCall.run(
        store,
        () => this.#find(methodName)(...params),
      );
      if (isThenable(result)) result = await result;
      reply = writeResponse(this.#valueFor(result), settings);
    } catch (error) {
      reply = writeFault(this.#faultFor(error, caller), settings);
    }
    store.caller = undefined;
    return settings.charset.encode(reply);
  }

  #names(): string[] {
    const instance = this.#instance;
    const isListable = instance && !instance._dispatch;
    const ofInstance = instance?._listMethods?.() ??
      (isListable ? listMethods(instance, this.#allowDottedNames) : []);
    return [...new Set([...this.#functions.keys(), ...ofInstance])].sort();
  }

  #describe(name: unknown): MethodDoc {
    if (typeof name !== "string") {
      throw new Fault(BAD_CALL, "Expected a method's name");
    }
    const registered = this.#functions.get(name);
    if (registered) return registered;
    this.#find(name);
    return { help: this.#instance?._methodHelp?.(name) };
  }

  /** Runs the calls in order. Each result is written alone, so it fails alone. */
  async #multicall(calls: unknown): Promise<unknown[]> {
    if (!Array.isArray(calls)) {
      throw new Fault(BAD_CALL, "Expected an array of calls");
    }
    const { maxMulticall } = this.#options;
    if (calls.length > maxMulticall) {
      const text =
        `A multicall holds over ${maxMulticall} calls (maxMulticall)`;
      throw new Fault(BAD_CALL, text);
    }
    const results: unknown[] = [];
    for (const call of calls) {
      try {
        const { methodName, params = [] } = Object(call);
        if (typeof methodName !== "string" || !Array.isArray(params)) {
          throw new Fault(BAD_CALL, "A call needs a methodName and params");
        }
        if (methodName === "system.multicall") {
          throw new Fault(BAD_CALL, "A multicall can't hold another");
        }
        const result = this.#valueFor(await this.#find(methodName)(...params));
        const xml = writeValue(result, "result", this.#settings);
        results.push([new Written(xml)]);
      } catch (error) {
        const { caller } = currentCall.getStore()!;
        results.push(faultStruct(this.#faultFor(error, caller!)));
      }
      if (shouldYield()) await nextTurn();
    }
    return results;
  }

  #read(
    body: Uint8Array | string,
    contentType?: string,
  ): { methodName: string; params: unknown[] } {
    try {
      const { methodName, params } = parse(body, this.#settings, contentType);
      if (methodName !== undefined) return { methodName, params };
      throw new InvalidDocument("Expected a <methodCall>");
    } catch (error) {
      const isXml = error instanceof InvalidDocument ||
        error instanceof LimitError;
      throw new Fault(isXml ? BAD_CALL : PARSE_ERROR, messageOf(error));
    }
  }

  #find(name: string): Method {
    const instance = this.#instance;
    const registered = this.#functions.get(name);
    if (registered) return registered.run;
    if (instance?._dispatch) {
      return (...params) => instance._dispatch!(name, params);
    }
    const method = instance &&
      findMethod(instance, name, this.#allowDottedNames);
    if (method) return method;
    throw new Fault(NO_SUCH_METHOD, `There is no method ${excerpt(name)}`);
  }

  /** What is sent for what a function has returned. */
  #valueFor(result: unknown): unknown {
    if (result instanceof Fault) throw result;
    if (result !== undefined) return result;
    return this.#settings.allowNone ? null : true;
  }

  #faultFor(error: unknown, caller: Caller): Fault {
    if (error instanceof Fault) return error;
    report(() => this.handleError(error, caller.clientAddress));
    const { exposeErrors } = this.#options;
    const text = exposeErrors ? messageOf(error) : "The method failed";
    return new Fault(APPLICATION_ERROR, text);
  }
}
