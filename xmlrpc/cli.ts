import { formatAddress } from "../_internal/base/address.ts";
import {
  importModule,
  parseFlags,
  parseNumber,
  parsePort,
  serveUntilSignal,
  UsageError,
} from "../_internal/cli/command.ts";
import { DocXMLRPCServer } from "./doc_server.ts";
import { Double } from "./double.ts";
import { Fault } from "./errors.ts";
import { ServerProxy } from "./server_proxy.ts";

export const usage = `Usage: batteries xmlrpc serve MODULE [OPTIONS]
       batteries xmlrpc call [OPTIONS] URL METHOD [ARG...]

serve offers the module's exported functions, and a page about them.

      --port N       port to listen on (default: 8000)
  -b, --bind ADDR    address to listen on (default: 127.0.0.1)
  -q, --quiet        don't log requests

call prints the result as JSON. Each ARG is JSON, or else a string. URL is
http://, https://, unix:///SOCKET, scgi://HOST:PORT or scgi:///SOCKET.

      --timeout MS   how long to wait (default: 60000; 0 for ever)
  -q, --quiet        don't print the result

Needs --allow-net. serve adds --allow-read; a Unix socket adds --allow-read and
--allow-write.`;

const SERVE_FLAGS = {
  port: { type: "string", default: "8000" },
  bind: { type: "string", short: "b" },
} as const;

const CALL_FLAGS = { timeout: { type: "string", default: "60000" } } as const;

async function serve(args: string[]): Promise<void> {
  const { values: flags, positionals: [name] } = parseFlags(
    args,
    SERVE_FLAGS,
    1,
  );
  if (name === undefined) throw new UsageError("Name the module to serve");
  const address = { hostname: flags.bind, port: parsePort(flags.port) };
  const functions = Object.entries(await importModule(name)).filter((
    entry,
  ): entry is [string, () => unknown] =>
    typeof entry[1] === "function" && entry[0][0] !== "_" &&
    !/^class\b/.test(String(entry[1]))
  );
  if (functions.length === 0) throw new Error(`${name} exports no function`);
  const server = new DocXMLRPCServer(address, {
    allowNone: true,
    logRequests: !flags.quiet,
  });
  for (const [method, fn] of functions) server.registerFunction(fn, method);
  server.registerIntrospectionFunctions();
  server.registerMulticallFunctions();
  const url = `http://${formatAddress(server.serverAddress)}/RPC2`;
  await serveUntilSignal(server, `Serving ${name} on ${url}`);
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
    return item instanceof Uint8Array ? item.toBase64() : item;
  }, 2);
  // JSON leaves these control characters raw, and a terminal may obey them.
  return json.replace(
    /[\x7f-\x9f]/g,
    (control) => `\\u00${control.charCodeAt(0).toString(16)}`,
  );
}

async function call(args: string[]): Promise<void> {
  // Only known flags are taken out, since an argument may be a negative number.
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const isFlag = (arg: string, i: number) =>
    i <= end && (/^-(-|q$)/.test(arg) || args[i - 1] === "--timeout");
  const { values: flags } = parseFlags(args.filter(isFlag), CALL_FLAGS, 0);
  const [url, method, ...params] = args.filter((arg, i) => !isFlag(arg, i));
  if (method === undefined) throw new UsageError("Name a URL and a method");
  const timeout = parseNumber("--timeout", flags.timeout, 0, 2 ** 31 - 1);
  let proxy: ServerProxy;
  try {
    proxy = new ServerProxy(url, { allowNone: true, timeout });
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  try {
    const result = await proxy.request(method, params.map(parseArgument));
    if (!flags.quiet) console.log("%s", toJson(result));
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    throw new Error(`Fault ${error.faultCode}: ${error.faultString}`);
  } finally {
    proxy.close();
  }
}

export function run([action, ...args]: string[]): Promise<void> {
  if (action === "serve") return serve(args);
  if (action === "call") return call(args);
  throw new UsageError('Expected "serve" or "call"');
}
