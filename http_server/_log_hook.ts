import type { Address } from "../_internal/base/address.ts";
import { printError, report } from "../_internal/base/errors.ts";
import { isThenable } from "../_internal/base/turn.ts";

interface Handler {
  clientAddress: Address;
  /** A forked child's server has no `handleError`. */
  server: { handleError?(error: unknown, clientAddress?: Address): unknown };
}

/**
 * Takes what a logging hook returned. No reply waits for an async one, so its
 * rejection would otherwise end the process.
 */
export function watchLogHook(handler: Handler, result: unknown): void {
  if (!isThenable(result)) return;
  const { server, clientAddress } = handler;
  Promise.resolve(result).catch((error) =>
    report(() =>
      (server.handleError ?? printError).call(server, error, clientAddress)
    )
  );
}
