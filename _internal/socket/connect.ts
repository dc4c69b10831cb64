import { type Address, formatAddress } from "../base/address.ts";
import { explain } from "../base/errors.ts";
import { requireUnix } from "../base/platform.ts";
import { onAbort } from "../base/turn.ts";
import { startTimer } from "../base/timer.ts";

export interface ConnectOptions {
  /** Milliseconds that the attempt may take; 0 for no limit. */
  timeout: number;
  signal?: AbortSignal;
}

/** Opens a stream socket, or fails with an error that names the address. */
export async function connect(
  address: Address,
  { timeout, signal }: ConnectOptions,
): Promise<Deno.Conn> {
  if ("path" in address) requireUnix("A Unix socket");
  const attempt = new AbortController();
  const forget = onAbort(signal, () => attempt.abort(signal?.reason));
  const cancel = startTimer(timeout || Infinity, () => {
    attempt.abort(new Deno.errors.TimedOut(`no answer in ${timeout} ms`));
  });
  try {
    const socket = "path" in address
      ? await Deno.connect({ transport: "unix", ...address })
      : await Deno.connect({ ...address, signal: attempt.signal });
    if (!attempt.signal.aborted) return socket;
    socket.close();
    throw attempt.signal.reason;
  } catch (error) {
    if (signal?.aborted) throw signal.reason;
    const cause = attempt.signal.reason ?? error;
    throw explain(cause, `Cannot connect to ${formatAddress(address)}`);
  } finally {
    cancel();
    forget();
  }
}
