import { explain, messageOf } from "../_internal/base/errors.ts";
import { print } from "../_internal/base/output.ts";
import { decodeTextFile } from "../_internal/base/text_file.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
  nearest,
  parseFlags,
  parseNumber,
  parsePort,
  UsageError,
} from "../_internal/cli/flags.ts";
import { serveUntilSignal } from "../_internal/cli/serve.ts";
import {
  LOGIN_FLAGS,
  LOGIN_HELP,
  readLoginFlags,
  readServerFlags,
  SERVER_FLAGS,
  SERVER_HELP,
} from "../_internal/cli/server_flags.ts";
import { importModule } from "../_internal/cli/user_module.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import { DocXMLRPCServer } from "./doc_server.ts";
import { Double } from "./double.ts";
import { Fault } from "./errors.ts";
import { ServerProxy } from "./server_proxy.ts";

export const usage = `Usage: batteries xmlrpc serve MODULE [OPTIONS]
       batteries xmlrpc call [OPTIONS] URL METHOD [ARG...]

serve offers the module's exported functions, and a page about them.

      --port PORT             port to listen on (default: 8000); 0 picks a free one
  -b, --bind ADDR             address to listen on (default: 127.0.0.1)
      --no-nil                answer true, not <nil/>, if a function returns nothing
${LOGIN_HELP}
${SERVER_HELP}
  -q, --quiet                 log errors, but not requests

call prints the result as JSON. Each ARG is JSON, or else a string. URL is
http://, https://, unix:///SOCKET, scgi://HOST:PORT or scgi:///SOCKET.

      --auth USER:PASS        log in
      --auth-file FILE        the same, from a file that holds USER:PASS
      --digest-only           never send the login as Basic, which shows the password
      --ca-cert FILE          trust this certificate (PEM) too
      --max-redirects N       follow this many redirects (default: 0)
      --proxy URL|env         use this HTTP proxy, or obey HTTP(S)_PROXY and NO_PROXY
      --replace-invalid-bytes read a byte that is invalid in the reply as U+FFFD
      --timeout MS            milliseconds to wait (default: 60000; 0 for no limit)
  -q, --quiet                 don't print the result

Needs --allow-net. serve, and any flag that names a file, adds --allow-read. A
Unix socket adds --allow-read and --allow-write, and --proxy env adds --allow-env.`;

const SERVE_FLAGS = {
  ...SERVER_FLAGS,
  ...LOGIN_FLAGS,
  "no-nil": { type: "boolean" },
} as const;

const CALL_FLAGS = {
  ...LOGIN_FLAGS,
  "ca-cert": { type: "string" },
  "digest-only": { type: "boolean" },
  "max-redirects": { type: "string", default: "0" },
  proxy: { type: "string" },
  "replace-invalid-bytes": { type: "boolean" },
  timeout: { type: "string", default: "60000" },
} as const;

/** The options that the client's errors name. */
const FLAG_OF: Record<string, string> = {
  caCerts: "--ca-cert",
  maxRedirects: "--max-redirects",
  replaceInvalidBytes: "--replace-invalid-bytes",
};
const OPTION_NAMES = new RegExp(Object.keys(FLAG_OF).join("|"), "g");

async function serve(args: string[]): Promise<void> {
  const { values: flags, positionals } = parseFlags(args, SERVE_FLAGS, 1);
  const [name] = positionals;
  if (name === undefined) throw new UsageError("Name the module to serve");
  const port = parsePort(flags.port ?? "8000");
  const auth = readLoginFlags(flags);
  const settings = readServerFlags(flags);
  const { tls, proxyProtocol, log } = settings;
  const functions = Object.entries(await importModule(name)).filter((
    entry,
  ): entry is [string, () => unknown] =>
    typeof entry[1] === "function" && entry[0][0] !== "_" &&
    !/^class\b/.test(String(entry[1]))
  );
  if (functions.length === 0) throw new Error(`${name} exports no function`);
  const address = { hostname: flags.bind, port };
  const server = new DocXMLRPCServer(address, {
    allowNone: !flags["no-nil"],
    auth,
    tls,
    proxyProtocol,
    logFormat: log.format,
    quiet: flags.quiet,
  });
  server.handleError = log.error;
  for (const [method, fn] of functions) server.registerFunction(fn, method);
  server.registerIntrospectionFunctions();
  server.registerMulticallFunctions();
  const urls = reachableAddresses(server.serverAddress)
    .map((host) => `http${tls ? "s" : ""}://${host}/RPC2`);
  const banner = `Serving ${name} on ${urls.join(" and ")}`;
  await serveUntilSignal(server, banner, settings);
}

/** Keeps what a number's spelling says: `2.0` is a double, and a long id is exact. */
function revive(
  _key: string,
  value: unknown,
  context?: { source: string },
): unknown {
  if (typeof value !== "number") return value;
  if (/[.e]/i.test(context!.source)) return new Double(value);
  return (value | 0) === value ? value : BigInt(context!.source);
}

function parseArgument(text: string): unknown {
  try {
    return JSON.parse(text, revive);
  } catch {
    return text;
  }
}

function toJson(value: unknown): string {
  const { rawJSON } = JSON as JSON & { rawJSON(text: string): unknown };
  const json = JSON.stringify(value, (_key, item) => {
    if (typeof item === "bigint") return rawJSON(String(item));
    // JSON has no such numbers, and would write `null`.
    if (typeof item === "number" && !isFinite(item)) return String(item);
    return item instanceof Uint8Array ? item.toBase64() : item;
  }, 2);
  // JSON leaves these control characters raw, and a terminal may obey them.
  return json.replace(
    /[\x7f-\x9f]/g,
    (control) => `\\u00${control.charCodeAt(0).toString(16)}`,
  );
}

function readCaCerts(path: string | undefined): string[] | undefined {
  if (path === undefined) return undefined;
  try {
    return certificatesIn("it", decodeTextFile(Deno.readFileSync(path)));
  } catch (error) {
    throw explain(error, `Cannot use --ca-cert ${path}`);
  }
}

async function call(args: string[]): Promise<void> {
  // Only known flags are taken out, since an argument may be a negative number.
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const withValue = Object.entries(CALL_FLAGS)
    .flatMap(([name, { type }]) => type === "string" ? `--${name}` : []);
  const isFlag = (arg: string, i: number) =>
    i <= end &&
    (/^-(-|q$)/.test(arg) || i === 0 && arg[0] === "-" ||
      withValue.includes(args[i - 1]));
  const { values: flags } = parseFlags(args.filter(isFlag), CALL_FLAGS, 0);
  const [url, method, ...params] = args.filter((arg, i) => !isFlag(arg, i));
  if (method === undefined) throw new UsageError("Name a URL and a method");
  const { timeout, "max-redirects": redirects } = flags;
  const options = {
    allowNone: true,
    timeout: parseNumber("--timeout", timeout, 0, 2 ** 31 - 1),
    auth: readLoginFlags(flags),
    digestOnly: flags["digest-only"],
    proxy: flags.proxy,
    maxRedirects: parseNumber("--max-redirects", redirects, 0, 100),
    caCerts: readCaCerts(flags["ca-cert"]),
    replaceInvalidBytes: flags["replace-invalid-bytes"],
  };
  let proxy: ServerProxy;
  try {
    proxy = new ServerProxy(url, options);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  try {
    const result = await proxy.request(method, params.map(parseArgument));
    if (!flags.quiet) print(toJson(result));
  } catch (error) {
    if (error instanceof Fault) {
      throw new Error(`Fault ${error.faultCode}: ${error.faultString}`);
    }
    throw new Error(
      messageOf(error).replace(OPTION_NAMES, (name) => FLAG_OF[name]),
    );
  } finally {
    proxy.close();
  }
}

export function run([action, ...args]: string[]): Promise<void> {
  if (action === "serve") return serve(args);
  if (action === "call") return call(args);
  const meant = /\.[cm]?[jt]s$/.test(action)
    ? `serve ${action}`
    : nearest(action ?? "", ["serve", "call"]);
  const hint = meant ? `; did you mean xmlrpc ${meant}?` : "";
  throw new UsageError(`Expected "serve" or "call"${hint}`);
}
