import { AsyncLocalStorage } from "node:async_hooks";
import type { Caller } from "./caller.ts";

export const callers: AsyncLocalStorage<Caller> = new AsyncLocalStorage();
