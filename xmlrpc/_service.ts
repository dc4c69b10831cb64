// From a call's document to its reply's. No I/O.

import { LimitError, messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { withDefaults } from "../_internal/socket/options.ts";
import {
  andThen,
  isThenable,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { callers } from "./_callers.ts";
import { findMethod, listMethods, type Method } from "./_instance.ts";
import { parse } from "./_parse.ts";
import { InvalidDocument } from "./_scalars.ts";
import { type CodecSettings, settle } from "./_settings.ts";
import {
  faultStruct,
  writeFault,
  writeResponse,
  writeValue,
  Written,
} from "./_writer.ts";
import type { Caller } from "./caller.ts";
import type { DispatcherOptions, MethodDoc } from "./dispatcher.ts";
import { Fault } from "./errors.ts";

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

export class Service {
  readonly settings: CodecSettings;
  readonly functions = new Map<string, MethodDoc & { run: Method }>();
  instance: Instance | undefined;
  allowDottedNames = false;

  readonly #exposeErrors: boolean;
  readonly #maxMulticall: number;
  readonly #report: (error: unknown, caller: Caller) => void;

  constructor(
    options: DispatcherOptions,
    report: (error: unknown, caller: Caller) => void,
  ) {
    this.settings = settle(options);
    this.#exposeErrors = options.exposeErrors ?? false;
    this.#maxMulticall =
      withDefaults({ maxMulticall: 1000 }, options).maxMulticall;
    this.#report = report;
  }

  /** Never throws or rejects: every failure is a fault. */
  answer(body: Uint8Array | string, caller: Caller): string | Promise<string> {
    const { settings } = this;
    const store: { caller?: Caller } = { caller };
    const fail = (error: unknown) => {
      store.caller = undefined;
      return writeFault(this.#faultFor(error, caller), settings);
    };
    try {
      const { methodName, params } = this.#read(body);
      const result = callers.run(store, () => this.#call(methodName, params));
      const reply = andThen(result, (result) => {
        store.caller = undefined;
        return writeResponse(this.#orNothing(result), settings);
      });
      return isThenable(reply) ? reply.catch(fail) : reply;
    } catch (error) {
      return fail(error);
    }
  }

  names(): string[] {
    const { instance, allowDottedNames } = this;
    const isListable = instance && !instance._dispatch;
    const ofInstance = instance?._listMethods?.() ??
      (isListable ? listMethods(instance, allowDottedNames) : []);
    return [...new Set([...this.functions.keys(), ...ofInstance])].sort();
  }

  describe(name: unknown): MethodDoc {
    if (typeof name !== "string") {
      throw new Fault(BAD_CALL, "Expected a method's name");
    }
    const registered = this.functions.get(name);
    if (registered) return registered;
    this.#find(name);
    return { help: this.instance?._methodHelp?.(name) };
  }

  /** Runs the calls in order. Each result is written alone, so it fails alone. */
  async multicall(calls: unknown): Promise<unknown[]> {
    if (!Array.isArray(calls)) {
      throw new Fault(BAD_CALL, "Expected an array of calls");
    }
    if (calls.length > this.#maxMulticall) {
      throw new Fault(
        BAD_CALL,
        `A multicall holds over ${this.#maxMulticall} calls (maxMulticall)`,
      );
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
        const result = this.#orNothing(await this.#call(methodName, params));
        results.push([
          new Written(writeValue(result, "result", this.settings)),
        ]);
      } catch (error) {
        results.push(
          faultStruct(this.#faultFor(error, callers.getStore()!.caller!)),
        );
      }
      if (shouldYield()) await nextTurn();
    }
    return results;
  }

  #read(body: Uint8Array | string): { methodName: string; params: unknown[] } {
    try {
      const { methodName, params } = parse(body, this.settings);
      if (methodName !== undefined) return { methodName, params };
      throw new InvalidDocument("Expected a <methodCall>");
    } catch (error) {
      const isXml = error instanceof InvalidDocument ||
        error instanceof LimitError;
      throw new Fault(isXml ? BAD_CALL : PARSE_ERROR, messageOf(error));
    }
  }

  #find(name: string): Method {
    const { instance } = this;
    const registered = this.functions.get(name);
    if (registered) return registered.run;
    if (instance?._dispatch) {
      return (...params) => instance._dispatch!(name, params);
    }
    const method = instance &&
      findMethod(instance, name, this.allowDottedNames);
    if (method) return method;
    throw new Fault(NO_SUCH_METHOD, `There is no method ${excerpt(name)}`);
  }

  #call(name: string, params: unknown[]): unknown {
    return this.#find(name)(...params);
  }

  #orNothing(result: unknown): unknown {
    if (result !== undefined) return result;
    return this.settings.allowNone ? null : true;
  }

  #faultFor(error: unknown, caller: Caller): Fault {
    if (error instanceof Fault) return error;
    this.#report(error, caller);
    const text = this.#exposeErrors ? messageOf(error) : "The method failed";
    return new Fault(APPLICATION_ERROR, text);
  }
}

/** A dispatcher's service, for the other classes of this module. */
export const services: WeakMap<object, Service> = new WeakMap();
