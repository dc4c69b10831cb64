import { AsyncLocalStorage } from "node:async_hooks";
import type { NetAddress } from "../_internal/base/address.ts";

/** Who has made a call. */
export interface Caller {
  /** The client's address, unless the server that mounts `fetch` gave none. */
  readonly clientAddress: NetAddress | undefined;
  /** The header fields of the request. */
  readonly headers: Headers;
}

/**
 * Follows a call across its awaits. Whoever runs the call unsets `caller` at its
 * end, because Deno keeps the store itself until a full garbage collection.
 */
export const currentCall: AsyncLocalStorage<{ caller?: Caller }> =
  new AsyncLocalStorage();

/**
 * The caller of the registered function that is running, after an `await` too.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { getCaller, ServerProxy, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";
 *
 * await using server = new SimpleXMLRPCServer({ port: 0 });
 * server.registerFunction(() => getCaller().clientAddress?.hostname, "whoami");
 * server.serveForever();
 * using proxy = new ServerProxy(`http://127.0.0.1:${server.serverPort}`);
 * assert.equal(await proxy.call("whoami"), "127.0.0.1");
 * ```
 */
export function getCaller(): Caller {
  const caller = currentCall.getStore()?.caller;
  if (caller) {
    return { clientAddress: caller.clientAddress, headers: caller.headers };
  }
  throw new Error("getCaller() works only while an XML-RPC call is served");
}
