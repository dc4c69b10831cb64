import { HttpError } from "../_internal/http/head.ts";

/** Ends a request. The client is told the `reason`. */
export function refuse(reason: string, status = 400): never {
  throw new HttpError(status, reason);
}
