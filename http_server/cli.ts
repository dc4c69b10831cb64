import { resolve } from "node:path";
import { formatAddress } from "../_internal/base/address.ts";
import { explain } from "../_internal/base/errors.ts";
import { requireUnstableNet } from "../_internal/socket/bind.ts";
import {
  parseAuth,
  parseFlags,
  parseNumber,
  parsePort,
  readTlsFlags,
  requirePermission,
  serveUntilSignal,
  TLS_FLAGS,
  UsageError,
} from "../_internal/cli/command.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { TOKEN } from "../_internal/http/head.ts";
import { openSite, type Site, startWorker } from "./_site.ts";

export const usage = `Usage: batteries http [PORT] [OPTIONS]

Serves a folder, by default on 127.0.0.1:8000.

  -b, --bind ADDR          address to listen on
  -d, --directory DIR      folder to serve (default: the current one)
  -p, --protocol VERSION   HTTP/1.1 (default) or HTTP/1.0
      --cgi                run the scripts in /cgi-bin and /htbin
      --spa                answer missing pages with /index.html
      --cors               let pages of any origin read the replies
      --auth USER:PASS     require this login
  -H, --header NAME:VALUE  add a field to every reply (repeatable)
      --dotfiles           serve names that start with a dot
      --follow-symlinks    let links lead out of the folder
      --tls-cert FILE      serve HTTPS with this certificate (PEM)
      --tls-key FILE       and this key
      --workers N          threads that share the port (Linux)
  -q, --quiet              don't log requests

Needs --allow-net and --allow-read. --cgi adds --allow-run and --allow-write;
--workers adds --unstable-net.`;

const FLAGS = {
  ...TLS_FLAGS,
  bind: { type: "string", short: "b" },
  directory: { type: "string", short: "d", default: "." },
  protocol: { type: "string", short: "p", default: "HTTP/1.1" },
  cgi: { type: "boolean", default: false },
  spa: { type: "boolean", default: false },
  cors: { type: "boolean", default: false },
  auth: { type: "string" },
  header: { type: "string", short: "H", multiple: true },
  dotfiles: { type: "boolean", default: false },
  "follow-symlinks": { type: "boolean", default: false },
  workers: { type: "string", default: "1" },
} as const;

function parseHeader(text: string): [string, string] {
  const [, name = "", value] = /^([^:]*):([^\0\r\n]*)$/.exec(text) ?? [];
  if (TOKEN.test(name) && !/^content-length$/i.test(name)) {
    return [name, value.trim()];
  }
  throw new UsageError(
    `Invalid --header ${excerpt(text)}: expected NAME:VALUE`,
  );
}

function checkFolder(path: string): void {
  try {
    if (!Deno.statSync(path).isDirectory) throw new Error("not a folder");
  } catch (error) {
    throw explain(error, `Cannot serve ${path}`);
  }
}

export async function run(args: string[]): Promise<void> {
  const { values: flags, positionals } = parseFlags(args, FLAGS, 1);
  const count = parseNumber("--workers", flags.workers, 1, 256);
  if (!/^HTTP\/1\.[01]$/.test(flags.protocol)) {
    throw new UsageError(
      `Invalid --protocol ${excerpt(flags.protocol)}: ` +
        "expected HTTP/1.1 or HTTP/1.0",
    );
  }
  const directory = resolve(flags.directory);
  const site: Site = {
    address: {
      hostname: flags.bind,
      port: parsePort(positionals[0] ?? "8000"),
    },
    reusePort: false,
    cgi: flags.cgi,
    quiet: !!flags.quiet,
    fields: {
      directory,
      protocolVersion: flags.protocol,
      spa: flags.spa,
      cors: flags.cors,
      auth: parseAuth(flags.auth),
      extraHeaders: flags.header?.map(parseHeader),
      showDotfiles: flags.dotfiles,
      followSymlinks: flags["follow-symlinks"],
    },
    tls: readTlsFlags(flags),
  };
  checkFolder(directory);
  if (flags.cgi) await requirePermission({ name: "run" }, "--cgi");
  if (count > 1) {
    requireUnstableNet("--workers");
    // A shared port would also be shared, silently, with another such server.
    await using probe = openSite(site);
    site.address = probe.serverAddress;
    site.reusePort = true;
  }

  const server = openSite(site);
  const workers = await Promise.all(
    Array.from({ length: count - 1 }, () => startWorker(site)),
  );
  const url = `http${site.tls ? "s" : ""}://` +
    formatAddress(server.serverAddress);
  await serveUntilSignal({
    async serveForever() {
      const drains = workers.map((worker) => worker.drained);
      await Promise.all([server.serveForever(), ...drains]);
    },
    shutdown() {
      for (const worker of workers) worker.shutdown();
      return server.shutdown();
    },
  }, `Serving ${directory} on ${url}/`);
}
