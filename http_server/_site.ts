// The server of `batteries http`, in the main thread or in a worker.

import type { NetAddressInit } from "../_internal/base/address.ts";
import { now } from "../_internal/base/clock.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { Log } from "../_internal/base/log.ts";
import type { Served } from "../_internal/cli/serve.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import type { HeaderRule } from "./_header_rules.ts";
import { HIDES, refusalOf, type Root } from "./_locate.ts";
import { CGIHTTPRequestHandler } from "./cgi_handler.ts";
import { type HTTPServerOptions, ThreadingHTTPServer } from "./server.ts";
import { SimpleHTTPRequestHandler } from "./simple_handler.ts";

/** Plain data, so that it can be posted to a worker. */
export interface Site {
  address: NetAddressInit;
  options: HTTPServerOptions;
  cgi: boolean;
  /** Files that must not be served, such as the server's own key. */
  secrets: string[];
  fields: Partial<CGIHTTPRequestHandler>;
}

/** A site's server, in this thread or another. */
export interface OpenSite extends Required<Served> {
  /** Takes new rules, and notes which files are now the secrets. */
  reload(rules: readonly HeaderRule[]): void | Promise<void>;
}

/** Size and time are part of it, since a deleted file's number is used again. */
function identityOf({ dev, ino, size, mtime }: Deno.FileInfo): string {
  return `${dev} ${ino} ${size} ${Number(mtime)}`;
}

/** Knows the server's own files, such as its key, by whatever path leads to them. */
class Secrets {
  readonly #paths: string[];
  /** Past files too, since an editor keeps the old one under another name. */
  readonly #identities = new Set<string>();
  #lookedAt: number | undefined;

  constructor(paths: string[]) {
    this.#paths = paths;
    this.look();
  }

  /** Notes which files the paths now lead to. */
  look(): void {
    for (const path of this.#paths) {
      try {
        const info = Deno.statSync(path);
        if (info.isFile) this.#identities.add(identityOf(info));
      } catch (error) {
        // A file that is out of reach now stays known from the last look.
        refusalOf(error);
      }
    }
    this.#lookedAt = now();
  }

  has(info: Deno.FileInfo): boolean {
    if (this.#paths.length === 0 || !info.isFile) return false;
    // A renewed key is secret before it is loaded. This clock ticks once a millisecond.
    if (now() !== this.#lookedAt) this.look();
    return this.#identities.has(identityOf(info));
  }
}

export function openSite(
  { address, options, cgi, secrets, fields }: Site,
): ThreadingHTTPServer & OpenSite {
  const hidden = new Secrets(secrets);
  const Base = cgi ? CGIHTTPRequestHandler : SimpleHTTPRequestHandler;
  class Handler extends Base {
    #hasCacheControl = false;

    override setup(): void {
      const root: Root = Object.assign(this, fields);
      const hides = root[HIDES];
      root[HIDES] = (file, isLink) =>
        hidden.has(file.info) || !!hides?.(file, isLink);
    }

    override dispatch(): void | Promise<void> {
      // A connection may outlast a reload.
      this.pathHeaderRules = fields.pathHeaderRules!;
      return super.dispatch();
    }

    override sendHeader(name: string, value: string | number): void {
      this.#hasCacheControl ||= name.toLowerCase() === "cache-control";
      super.sendHeader(name, value);
    }

    /** Without the field, a browser keeps using a file that has been edited. */
    override endHeaders(): void {
      if (!this.#hasCacheControl) super.sendHeader("Cache-Control", "no-cache");
      super.endHeaders();
      this.#hasCacheControl = false;
    }

    /** The line of a request that got 404 says all that there is to say. */
    override logError(format: string, ...args: unknown[]): void {
      if (args[0] !== 404) super.logError(format, ...args);
    }
  }
  const server = new ThreadingHTTPServer(address, Handler, options);
  server.handleError = new Log(options.logFormat).error;
  return Object.assign(server, {
    reload(rules: readonly HeaderRule[]) {
      fields.pathHeaderRules = rules;
      hidden.look();
    },
  });
}

const WORKER_NAME = "batteries-http";

/** What a worker is asked to do. It answers on the port that comes with it. */
type Order =
  | { open: Site }
  | { tls: TlsOptions }
  | { rules: readonly HeaderRule[] }
  | "serve"
  | "stop";

/** Opens a site in a thread of its own. Resolves when that listens. */
export async function startWorker(site: Site): Promise<OpenSite> {
  const worker = new Worker(import.meta.url, {
    type: "module",
    name: WORKER_NAME,
  });
  const ended = Promise.withResolvers<void>();
  worker.onerror = (event) => {
    event.preventDefault();
    ended.reject(new Error(`A worker failed: ${event.message}`));
  };
  const ask = (order: Order) => {
    const { port1, port2 } = new MessageChannel();
    const answered = new Promise<void>((resolve, reject) => {
      port1.onmessage = ({ data }) =>
        data ? reject(new Error(data)) : resolve();
    });
    worker.postMessage(order, [port2]);
    return Promise.race([answered, ended.promise]).finally(() => port1.close());
  };
  await ask({ open: site });
  return {
    serveForever: () =>
      ask("serve").finally(() => {
        worker.terminate();
        ended.resolve();
      }),
    shutdown: () => ask("stop"),
    replaceCertificate: (tls) => ask({ tls }),
    reload: (rules) => ask({ rules }),
  };
}

if (import.meta.main && globalThis.name === WORKER_NAME) {
  let server: OpenSite;
  (globalThis as unknown as Worker).onmessage = async (
    { data: order, ports: [port] }: MessageEvent<Order>,
  ) => {
    try {
      if (order === "serve") await server.serveForever();
      else if (order === "stop") await server.shutdown();
      else if ("tls" in order) server.replaceCertificate(order.tls);
      else if ("rules" in order) server.reload(order.rules);
      else server = openSite(order.open);
      port.postMessage(null);
    } catch (error) {
      port.postMessage(messageOf(error));
    }
  };
}
