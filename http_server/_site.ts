// The server of `batteries http`, in the main thread or in a worker.

import type { NetAddressInit } from "../_internal/base/address.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { Log } from "../_internal/base/log.ts";
import type { Served } from "../_internal/cli/serve.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import { CGIHTTPRequestHandler } from "./cgi_handler.ts";
import { type HTTPServerOptions, ThreadingHTTPServer } from "./server.ts";
import { SimpleHTTPRequestHandler } from "./simple_handler.ts";

/** Plain data, so that it can be posted to a worker. */
export interface Site {
  address: NetAddressInit;
  options: HTTPServerOptions;
  cgi: boolean;
  /** Files in the folder that must not be served, such as the server's own key. */
  secrets: string[];
  fields: Partial<CGIHTTPRequestHandler>;
}

function isSameFile(a: string, b: string): boolean {
  try {
    return Deno.realPathSync(a) === Deno.realPathSync(b);
  } catch {
    return false;
  }
}

export function openSite(
  { address, options, cgi, secrets, fields }: Site,
): ThreadingHTTPServer {
  const Base = cgi ? CGIHTTPRequestHandler : SimpleHTTPRequestHandler;
  class Handler extends Base {
    #hasCacheControl = false;

    override setup(): void {
      Object.assign(this, fields);
    }

    override mayServe(path: string): boolean {
      return !secrets.some((secret) => isSameFile(path, secret)) &&
        super.mayServe(path);
    }

    override sendHeader(name: string, value: string | number): void {
      this.#hasCacheControl ||= /^cache-control$/i.test(name);
      super.sendHeader(name, value);
    }

    /** Without the field, a browser keeps using a file that has been edited. */
    override endHeaders(): void {
      if (!this.#hasCacheControl) super.sendHeader("Cache-Control", "no-cache");
      this.#hasCacheControl = false;
      super.endHeaders();
    }

    /** The line of a request that got 404 says all that there is to say. */
    override logError(format: string, ...args: unknown[]): void {
      if (args[0] !== 404) super.logError(format, ...args);
    }
  }
  const server = new ThreadingHTTPServer(address, Handler, options);
  server.handleError = new Log(options.logFormat).error;
  return server;
}

const WORKER_NAME = "batteries-http";

/** What a worker is asked to do. It answers on the port that comes with it. */
type Order = { open: Site } | { tls: TlsOptions } | "serve" | "stop";

/** Opens a site in a thread of its own. Resolves when that listens. */
export async function startWorker(site: Site): Promise<Required<Served>> {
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
  };
}

if (import.meta.main && globalThis.name === WORKER_NAME) {
  let server: ThreadingHTTPServer;
  (globalThis as unknown as Worker).onmessage = async (
    { data: order, ports: [port] }: MessageEvent<Order>,
  ) => {
    try {
      if (order === "serve") await server.serveForever();
      else if (order === "stop") await server.shutdown();
      else if ("tls" in order) server.replaceCertificate(order.tls);
      else server = openSite(order.open);
      port.postMessage(null);
    } catch (error) {
      port.postMessage(messageOf(error));
    }
  };
}
