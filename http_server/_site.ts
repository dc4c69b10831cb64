// The server of `batteries http`, in the main thread or in a worker.

import type { NetAddressInit } from "../_internal/base/address.ts";
import { messageOf } from "../_internal/base/errors.ts";
import type { TlsOptions } from "../_internal/socket/options.ts";
import { CGIHTTPRequestHandler } from "./cgi_handler.ts";
import { ThreadingHTTPServer } from "./server.ts";
import { SimpleHTTPRequestHandler } from "./simple_handler.ts";

/** Plain data, so that it can be posted to a worker. */
export interface Site {
  address: NetAddressInit;
  tls: TlsOptions | undefined;
  reusePort: boolean;
  cgi: boolean;
  quiet: boolean;
  fields: Partial<SimpleHTTPRequestHandler>;
}

export function openSite(site: Site): ThreadingHTTPServer {
  const { address, tls, reusePort, cgi, quiet, fields } = site;
  const Base = cgi ? CGIHTTPRequestHandler : SimpleHTTPRequestHandler;
  class Handler extends Base {
    override setup(): void {
      Object.assign(this, fields);
    }
    override logMessage(format: string, ...args: unknown[]): void {
      if (!quiet) super.logMessage(format, ...args);
    }
  }
  return new ThreadingHTTPServer(address, Handler, { tls, reusePort });
}

const WORKER_NAME = "batteries-http";

export interface SiteWorker {
  shutdown(): void;
  drained: Promise<unknown>;
}

/** Serves a site in a thread of its own. Resolves when that listens. */
export async function startWorker(site: Site): Promise<SiteWorker> {
  const worker = new Worker(import.meta.url, {
    type: "module",
    name: WORKER_NAME,
  });
  const nextMessage = () =>
    new Promise<void>((resolve, reject) => {
      worker.onmessage = ({ data }) =>
        data ? reject(new Error(data)) : resolve();
      worker.onerror = (event) => {
        event.preventDefault();
        reject(new Error(`A worker failed: ${event.message}`));
      };
    });
  worker.postMessage(site);
  await nextMessage();
  return {
    shutdown: () => worker.postMessage(null),
    drained: nextMessage().finally(() => worker.terminate()),
  };
}

if (import.meta.main && globalThis.name === WORKER_NAME) {
  const parent = globalThis as unknown as Worker;
  parent.onmessage = async ({ data }: MessageEvent<Site>) => {
    try {
      const server = openSite(data);
      parent.onmessage = () => server.shutdown();
      parent.postMessage(null);
      await server.serveForever();
      parent.postMessage(null);
    } catch (error) {
      parent.postMessage(messageOf(error));
    }
  };
}
