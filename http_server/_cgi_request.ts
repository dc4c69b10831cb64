// What a script is given of a request (RFC 3875 §4): its variables and its body.

import { join, resolve } from "node:path";
import { fromDenoAddr } from "../_internal/base/address.ts";
import { fromLatin1, utf8 } from "../_internal/base/bytes.ts";
import { openScratchFile, writeAll } from "../_internal/base/files.ts";
import { quietEnv } from "../_internal/base/host.ts";
import { IS_WINDOWS } from "../_internal/base/platform.ts";
import { HttpError } from "../_internal/http/head.ts";
import type { Reader } from "../_internal/socket/reader.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import type { Script } from "./_cgi_script.ts";
import { loginOf } from "./_gate.ts";
import { targetOf } from "./_url_path.ts";
import type { SimpleHTTPRequestHandler } from "./simple_handler.ts";

/**
 * Fields that have variables of their own, concern only this connection, or
 * hold credentials (§9.2). As HTTP_PROXY, Proxy would steer the script's calls.
 */
const WITHHELD = new Set([
  "connection",
  "content-length",
  "content-type",
  "proxy",
  "proxy-authorization",
  "transfer-encoding",
]);

/** What programs need from the server's own environment, with fallbacks. */
const INHERITED: Record<string, string | undefined> = IS_WINDOWS
  ? {
    PATH: "C:\\Windows\\System32;C:\\Windows",
    // Without this one, a program can't open a socket.
    SystemRoot: "C:\\Windows",
    ...Object.fromEntries(
      "APPDATA ComSpec DENO_DIR LOCALAPPDATA PATHEXT SystemDrive TEMP TMP USERPROFILE windir"
        .split(" ").map((name) => [name, undefined]),
    ),
  }
  : { PATH: "/usr/local/bin:/usr/bin:/bin" };

/** The meta-variables of §4.1, and those that PHP adds to them. */
export function cgiEnvironment(
  handler: SimpleHTTPRequestHandler<StreamServer> & {
    cgiPassAuthorization: boolean;
  },
  script: Script,
  contentLength: number | undefined,
): Record<string, string> {
  const { headers, clientAddress: client } = handler;
  const auth = loginOf(handler);
  const local = fromDenoAddr(handler.request.localAddr);
  const remoteAddress = "hostname" in client ? client.hostname : "127.0.0.1";
  const root = resolve(handler.directory);
  const env: Record<string, string | false | null | undefined> = {
    GATEWAY_INTERFACE: "CGI/1.1",
    SERVER_SOFTWARE: handler.versionString(),
    SERVER_PROTOCOL: handler.requestVersion,
    SERVER_NAME: headers.get("host")?.replace(/:\d*$/, "") ||
      ("hostname" in local ? local.hostname : "localhost"),
    SERVER_ADDR: "hostname" in local && local.hostname,
    SERVER_PORT: "port" in local ? String(local.port) : "0",
    HTTPS: handler.secure && "on",
    REQUEST_SCHEME: handler.secure ? "https" : "http",
    REQUEST_METHOD: handler.command,
    REQUEST_URI: targetOf(handler.requestLine),
    // PHP refuses to run without it.
    REDIRECT_STATUS: "200",
    DOCUMENT_ROOT: root,
    SCRIPT_FILENAME: script.path,
    SCRIPT_NAME: script.name,
    PATH_INFO: script.pathInfo,
    PATH_TRANSLATED: script.pathInfo !== "" && join(root, script.pathInfo),
    QUERY_STRING: script.query,
    REMOTE_ADDR: remoteAddress,
    REMOTE_HOST: remoteAddress,
    REMOTE_PORT: "port" in client && String(client.port),
    AUTH_TYPE: auth && "Basic",
    REMOTE_USER: auth?.username,
    CONTENT_TYPE: headers.get("content-type"),
    CONTENT_LENGTH: contentLength?.toString(),
  };
  for (const name in INHERITED) env[name] = quietEnv(name) ?? INHERITED[name];
  for (const [name, value] of headers) {
    if (name === "authorization" && handler.cgiPassAuthorization !== true) {
      continue;
    }
    // With an underscore, a field could pose as one that a proxy vouches for.
    if (WITHHELD.has(name) || /[^a-z\d-]/.test(name)) continue;
    const variable = `HTTP_${name.toUpperCase().replaceAll("-", "_")}`;
    env[variable] = utf8(fromLatin1(value));
  }
  const set = Object.entries(env).filter(([, one]) => typeof one === "string");
  return Object.fromEntries(set) as Record<string, string>;
}

const MAX_IN_MEMORY = 1024 * 1024;

/** A request's body, with the length that a script must be told. */
export interface SizedBody {
  length: number;
  stream: ReadableStream<Uint8Array>;
}

/** Reads a chunked body to its end: into memory, then into a file. */
export async function spool(body: Reader, limit: number): Promise<SizedBody> {
  const held: Uint8Array[] = [];
  let length = 0;
  let file: Deno.FsFile | undefined;
  try {
    for (let bytes; (bytes = await body.read());) {
      if ((length += bytes.length) > limit) {
        const message = `The body is over ${limit} bytes (maxSpoolSize)`;
        throw new HttpError(413, message);
      }
      held.push(bytes);
      if (length <= MAX_IN_MEMORY && held.length < 1024 && !file) continue;
      file ??= await openScratchFile();
      for (const part of held.splice(0)) await writeAll(file, part);
    }
    await file?.seek(0, Deno.SeekMode.Start);
    return { length, stream: file?.readable ?? ReadableStream.from(held) };
  } catch (error) {
    file?.close();
    throw error;
  }
}
