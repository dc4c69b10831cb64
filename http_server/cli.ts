import { basename, join, resolve } from "node:path";
import { explain, messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { requireLinux } from "../_internal/base/platform.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
  parseFlags,
  parseNumber,
  parsePort,
  UsageError,
} from "../_internal/cli/flags.ts";
import { requirePermission, serveUntilSignal } from "../_internal/cli/serve.ts";
import {
  LOGIN_FLAGS,
  LOGIN_HELP,
  readLoginFlags,
  readServerFlags,
  SERVER_FLAGS,
  SERVER_HELP,
} from "../_internal/cli/server_flags.ts";
import { TOKEN } from "../_internal/http/head.ts";
import { requireUnstableNet } from "../_internal/socket/bind.ts";
import { openLibc } from "../_internal/socket/sendfile.ts";
import { isSource } from "./_cgi_script.ts";
import { type HeaderRule, parseHeaderRules } from "./_header_rules.ts";
import { isAbsence } from "./_locate.ts";
import { parseUpstream } from "./_proxy.ts";
import { type OpenSite, openSite, type Site, startWorker } from "./_site.ts";

export const usage = `Usage: batteries http [FOLDER] [PORT] [OPTIONS]

Serves a folder, by default the current one on 127.0.0.1:8000.

      --port PORT             port to listen on; 0 picks a free one
  -b, --bind ADDR             address to listen on; 0.0.0.0 for other machines
  -d, --directory FOLDER      folder to serve
      --clean-urls            answer /about with about.html
      --no-listings           don't list folders that have no index page
      --not-found FILE        send this page of the site, such as 404.html, with a 404
      --spa                   answer missing pages with /index.html
      --cors                  let pages of any origin read the replies
  -H, --header NAME:VALUE     set a field in every reply (repeatable)
      --headers FILE          set fields by path, from a _headers file; SIGHUP reloads it
      --proxy PREFIX=URL      pass these paths on: /api=http://127.0.0.1:3000 (repeatable)
      --proxy-timeout MS      how long such a server may be silent (default: 60000)
      --dotfiles              serve names that start with a dot
      --follow-symlinks       let links lead out of the folder
      --cgi                   run the scripts in /cgi-bin and /htbin
      --cgi-interpreter .EXT=COMMAND
                              run such scripts with a command: .php=php-cgi (repeatable)
      --cgi-anywhere          run those in any folder, and index.php for its folder
      --front-controller FILE run this one, such as index.php, for missing paths
      --cgi-pass-auth         give scripts the Authorization field
${LOGIN_HELP}
${SERVER_HELP}
  -p, --protocol VERSION      HTTP/1.1 (default) or HTTP/1.0
      --no-sendfile           copy large files, though FFI is granted (Linux)
      --workers N             threads that share the port (Linux)
  -q, --quiet                 log errors, but not requests

Needs --allow-net and --allow-read. --cgi adds --allow-run and --allow-write;
--workers adds --unstable-net. With --allow-ffi, large files are sent faster.`;

const FLAGS = {
  ...SERVER_FLAGS,
  ...LOGIN_FLAGS,
  directory: { type: "string", short: "d" },
  protocol: { type: "string", short: "p", default: "HTTP/1.1" },
  cgi: { type: "boolean", default: false },
  "cgi-interpreter": { type: "string", multiple: true },
  "cgi-pass-auth": { type: "boolean", default: false },
  "cgi-anywhere": { type: "boolean", default: false },
  "front-controller": { type: "string" },
  spa: { type: "boolean", default: false },
  cors: { type: "boolean", default: false },
  "clean-urls": { type: "boolean", default: false },
  "no-listings": { type: "boolean", default: false },
  "not-found": { type: "string" },
  header: { type: "string", short: "H", multiple: true },
  headers: { type: "string" },
  proxy: { type: "string", multiple: true },
  "proxy-timeout": { type: "string" },
  dotfiles: { type: "boolean", default: false },
  "follow-symlinks": { type: "boolean", default: false },
  "no-sendfile": { type: "boolean" },
  workers: { type: "string", default: "1" },
} as const;

const MAX_MS = Number.MAX_SAFE_INTEGER;

/** Flags that mean nothing without another. */
const NEEDS = [
  ["cgi-interpreter", "cgi"],
  ["cgi-pass-auth", "cgi"],
  ["cgi-anywhere", "cgi-interpreter"],
  ["front-controller", "cgi-anywhere"],
  ["proxy-timeout", "proxy"],
] as const;

function readRules(path: string | undefined): HeaderRule[] {
  try {
    return path === undefined ? [] : parseHeaderRules(Deno.readFileSync(path));
  } catch (error) {
    throw explain(error, `Cannot use --headers ${path}`);
  }
}

function parseProxies(texts: string[]): Record<string, string> {
  const routes: Record<string, string> = {};
  for (const text of texts) {
    try {
      const [, prefix = text, url = ""] = /^(.+?)\/?=(.*)/.exec(text) ?? [];
      if (prefix in routes) throw new Error(`${prefix} is given twice`);
      routes[prefix] = parseUpstream(prefix, url).href;
    } catch (error) {
      throw new UsageError(`Invalid --proxy: ${messageOf(error)}`);
    }
  }
  return routes;
}

function parseHeader(text: string): [string, string] {
  const [, name = "", value] = /^([^:]*):([^\0\r\n]*)$/.exec(text) ?? [];
  if (TOKEN.test(name) && !/^content-length$/i.test(name)) {
    return [name, value.trim()];
  }
  throw new UsageError(
    `Invalid --header ${excerpt(text)}: expected NAME:VALUE`,
  );
}

/** Words are split at spaces, except between double quotes. */
function parseInterpreter(text: string): [string, string[]] {
  const [, extension, command = ""] = /^\.?(\w+)=(.*)$/.exec(text) ?? [];
  const [program, ...args] = Array.from(
    command.matchAll(/"([^"]*)"|\S+/g),
    ([word, quoted]) => quoted ?? word,
  );
  if (!program) {
    throw new UsageError(
      `Invalid --cgi-interpreter ${excerpt(text)}: expected .EXT=COMMAND`,
    );
  }
  // A script runs in its own folder, where a relative path would mean another file.
  const path = basename(program) === program ? program : resolve(program);
  return [`.${extension.toLowerCase()}`, [path, ...args]];
}

function parseProtocol(text: string): string {
  if (/^HTTP\/1\.[01]$/.test(text)) return text;
  throw new UsageError(
    /^\d+$/.test(text)
      ? `-p is short for --protocol; did you mean --port ${text}?`
      : `Invalid --protocol ${excerpt(text)}: expected HTTP/1.1 or HTTP/1.0`,
  );
}

/** A number is the port, and any other argument is the folder. */
function parsePlace(
  positionals: string[],
  { port, directory }: { port?: string; directory?: string },
): { port: number; directory: string } {
  for (const word of positionals) {
    const shown = excerpt(word);
    const isPort = /^\d+$/.test(word);
    if ((isPort ? port : directory) !== undefined) {
      const what = isPort ? "port" : "folder";
      throw new UsageError(
        `Unexpected argument ${shown}: the ${what} is given twice`,
      );
    }
    if (isPort) port = word;
    else if (exists(word)) directory = word;
    else throw new UsageError(`${shown} is neither a port nor a folder`);
  }
  return {
    port: parsePort(port ?? "8000"),
    directory: resolve(directory ?? "."),
  };
}

function exists(path: string): boolean {
  try {
    return !!Deno.statSync(path);
  } catch (error) {
    if (isAbsence(error)) return false;
    throw explain(error, `Cannot serve ${path}`);
  }
}

/** Asks for no permission. */
function canSendfile(): boolean {
  const { state } = Deno.permissions.querySync({ name: "ffi" });
  if (state !== "granted") return false;
  try {
    openLibc().close();
    return true;
  } catch {
    // It is another system, or another C library. The start-up line says so.
    return false;
  }
}

function checkKind(path: string, kind: "folder" | "file"): void {
  try {
    const { isDirectory } = Deno.statSync(path);
    if (isDirectory !== (kind === "folder")) throw new Error(`not a ${kind}`);
  } catch (error) {
    throw explain(error, `Cannot serve ${path}`);
  }
}

export async function run(args: string[]): Promise<void> {
  const { values: flags, positionals } = parseFlags(args, FLAGS, 2);
  const protocolVersion = parseProtocol(flags.protocol);
  const { port, directory } = parsePlace(positionals, flags);
  const count = parseNumber("--workers", flags.workers, 1, 256);
  for (const [name, other] of NEEDS) {
    if (flags[name] && !flags[other]) {
      throw new UsageError(`--${name} needs --${other}`);
    }
  }
  const { "not-found": notFoundPage, "front-controller": front } = flags;
  const cgiInterpreters = Object.fromEntries(
    flags["cgi-interpreter"]?.map(parseInterpreter) ?? [],
  );
  if (front && (flags.spa || notFoundPage)) {
    throw new UsageError(
      "--front-controller leaves no path to --spa or --not-found",
    );
  }
  if (flags["cgi-anywhere"] && isSource(notFoundPage ?? "", cgiInterpreters)) {
    throw new UsageError("--not-found runs no script; use --front-controller");
  }
  const silence = flags["proxy-timeout"] ?? "60000";
  const settings = readServerFlags(flags);
  const { tls, proxyProtocol, log } = settings;
  const sendfile = !flags["no-sendfile"] && !tls && canSendfile();
  const site: Site = {
    address: { hostname: flags.bind, port },
    options: {
      tls,
      proxyProtocol,
      logFormat: log.format,
      quiet: flags.quiet,
      sendfile,
    },
    cgi: flags.cgi,
    secrets: [settings.keyFiles, flags["auth-file"], flags.headers]
      .flatMap((paths) => paths ?? []),
    fields: {
      directory,
      protocolVersion,
      cleanUrls: flags["clean-urls"],
      showListings: !flags["no-listings"],
      notFoundPage,
      spa: flags.spa,
      cors: flags.cors,
      auth: readLoginFlags(flags),
      extraHeaders: flags.header?.map(parseHeader),
      pathHeaderRules: readRules(flags.headers),
      proxyByPrefix: parseProxies(flags.proxy ?? []),
      proxySilenceTimeout: parseNumber("--proxy-timeout", silence, 0, MAX_MS),
      showDotfiles: flags.dotfiles,
      followSymlinks: flags["follow-symlinks"],
      cgiInterpreters,
      cgiAnywhere: flags["cgi-anywhere"],
      cgiFrontController: front,
      cgiPassAuthorization: flags["cgi-pass-auth"],
    },
  };
  checkKind(directory, "folder");
  for (const name of [notFoundPage, front]) {
    if (name !== undefined) checkKind(join(directory, name), "file");
  }
  if (flags.cgi) await requirePermission({ name: "run" }, "--cgi");
  if (count > 1) {
    requireLinux("--workers");
    requireUnstableNet("--workers");
    // A shared port would also be shared, silently, with another such server.
    await using probe = openSite(site);
    site.address = probe.serverAddress;
    site.options.reusePort = true;
  }

  const server = openSite(site);
  const workers = Array.from({ length: count - 1 }, () => startWorker(site));
  const servers = [server, ...await Promise.all(workers)];
  const onAll = async (act: (one: OpenSite) => unknown) =>
    void await Promise.all(servers.map(act));
  const urls = reachableAddresses(server.serverAddress)
    .map((host) => `http${tls ? "s" : ""}://${host}/`);
  if (flags["cgi-interpreter"] && !flags["cgi-anywhere"]) {
    const kinds = Object.keys(cgiInterpreters).join(" and ");
    log.warn(
      `Outside cgi-bin and htbin, ${kinds} files are sent as text; --cgi-anywhere runs them`,
    );
  }
  let rules = site.fields.pathHeaderRules!;
  const reload = async () => {
    try {
      rules = readRules(flags.headers);
    } finally {
      await onAll((one) => one.reload(rules));
    }
    if (flags.headers) log.info(`Reloaded ${flags.headers}`);
  };
  const how = sendfile ? "with" : "without";
  await serveUntilSignal(
    {
      serveForever: () => onAll((one) => one.serveForever()),
      shutdown: () => onAll((one) => one.shutdown()),
      replaceCertificate: (tls) => onAll((one) => one.replaceCertificate(tls)),
    },
    `Serving ${directory} on ${urls.join(" and ")} (${how} sendfile)`,
    { ...settings, reload },
  );
}
