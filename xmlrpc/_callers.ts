import { AsyncLocalStorage } from "node:async_hooks";
import type { Caller } from "./caller.ts";

/** Emptied when the call ends, since Deno keeps a store until a full collection. */
export const callers: AsyncLocalStorage<{ caller?: Caller }> =
  new AsyncLocalStorage();
