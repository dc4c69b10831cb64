// Opening a local address, with errors that say which and why.

import { type Address, formatAddress } from "../base/address.ts";
import { explain } from "../base/errors.ts";
import { requireUnix } from "../base/platform.ts";
import { isStale } from "./stale_socket.ts";

/** Throws unless Deno's unstable network API, which `what` needs, is on. */
export function requireUnstableNet(what: string): void {
  if (typeof Deno.listenDatagram === "function") return;
  throw new Deno.errors.NotSupported(
    `${what} needs the --unstable-net flag, ` +
      'or "unstable": ["net"] in deno.json',
  );
}

/** Calls `open`, and once more if only a dead server's file was in the way. */
export function bind<T>(address: Address, open: () => T): T {
  if ("path" in address) requireUnix("A Unix socket");
  try {
    try {
      return open();
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
      if (!("path" in address)) throw error;
      if (!Deno.lstatSync(address.path).isSocket) {
        throw new Deno.errors.AddrInUse("the file there is not a socket");
      }
      if (!isStale(address.path)) throw error;
      Deno.removeSync(address.path);
      return open();
    }
  } catch (error) {
    throw explain(error, `Cannot listen on ${formatAddress(address)}`);
  }
}
