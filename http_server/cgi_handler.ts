import { dirname, resolve } from "node:path";
import { ignore } from "../_internal/base/turn.ts";
import { Connection } from "../_internal/socket/connection.ts";
import type { StreamServer } from "../socketserver/mod.ts";
import { commandFor } from "./_cgi_command.ts";
import { cgiEnvironment, type Script } from "./_cgi_environment.ts";
import { ScriptError, type ScriptHead, ScriptProcess } from "./_cgi_process.ts";
import { type SizedBody, spool } from "./_cgi_spool.ts";
import { watchClient } from "./_client_watch.ts";
import { isAbsence, locate, pathWithin, refusalOf } from "./_locate.ts";
import { watchLogHook } from "./_log_hook.ts";
import { hasBody } from "./_reply.ts";
import { parseUrlPath, type UrlPath } from "./_url_path.ts";
import type { HTTPServer } from "./server.ts";
import { SimpleHTTPRequestHandler } from "./simple_handler.ts";

const MAX_LOCAL_REDIRECTS = 10;

/** Fields of a script's head that are not passed on to the client. */
const DROPPED = new Set([
  "status",
  "date",
  "server",
  "connection",
  "keep-alive",
]);

/** A real path in one spelling. Even on Linux, a mounted disk may ignore case. */
function foldedPath(path: string): string {
  return Deno.realPathSync(path).normalize().toLowerCase();
}

/**
 * Serves files, and runs the programs under `cgiDirectories` as CGI scripts
 * (RFC 3875). It needs `--allow-run`.
 *
 * @example
 * ```ts
 * import {
 *   CGIHTTPRequestHandler,
 *   ThreadingHTTPServer,
 * } from "@batteries/net/http_server";
 *
 * class Site extends CGIHTTPRequestHandler {
 *   override directory = "public";
 *   override cgiEnv = { DATABASE: "/srv/site.db" };
 * }
 * await new ThreadingHTTPServer({ port: 8000 }, Site).serveForever();
 * ```
 */
export class CGIHTTPRequestHandler<Server extends StreamServer = HTTPServer>
  extends SimpleHTTPRequestHandler<Server> {
  /** The folders of scripts, as paths of the site. */
  cgiDirectories: readonly string[] = ["/cgi-bin", "/htbin"];
  /**
   * The programs that run scripts, by extension, such as `{ ".php": "php-cgi" }`.
   * An array is a program and its first arguments.
   */
  cgiInterpreters: Readonly<Record<string, string | readonly string[]>> = {};
  /** Whether scripts get the Authorization field, as `HTTP_AUTHORIZATION`. */
  cgiPassAuthorization = false;
  /** Variables for scripts, which inherit only those that programs need to run. */
  cgiEnv: Readonly<Record<string, string>> = {};
  /** Milliseconds that a script may stay silent before it is ended. */
  cgiTimeout = 60_000;
  /** Bytes of a chunked body that are stored to learn its length. */
  maxSpoolSize: number = 256 * 1024 * 1024;

  #redirects = 0;
  #hasSentHead = false;

  /** Runs a script, or else sends a file. */
  override do_GET(): void | Promise<void> {
    const url = this.#scriptUrl();
    return url ? this.#run(url) : super.do_GET();
  }

  /** Runs a script. Files take no POST. */
  do_POST(): void | Promise<void> {
    const url = this.#scriptUrl();
    if (url) return this.#run(url);
    this.sendError(405, undefined, undefined, { Allow: "GET, HEAD" });
  }

  /** As `do_POST`. */
  do_PUT(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_PATCH(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_DELETE(): void | Promise<void> {
    return this.do_POST();
  }

  /** As `do_POST`. */
  do_OPTIONS(): void | Promise<void> {
    return this.do_POST();
  }

  /** Keeps scripts' sources from being reached by a link or another spelling. */
  override mayServe(path: string): boolean {
    return this.cgiDirectories.every((folder) => {
      try {
        return !pathWithin(
          foldedPath(`${this.directory}/${folder}`),
          foldedPath(path),
        );
      } catch (error) {
        return isAbsence(error);
      }
    });
  }

  #scriptUrl(): UrlPath | undefined {
    const url = parseUrlPath(this.path);
    const isScript = url &&
      this.cgiDirectories.some((folder) =>
        folder.split("/").filter(Boolean)
          .every((name, i) => name === url.segments[i])
      );
    return isScript ? url : undefined;
  }

  /** The first file on the path is the script; the rest is PATH_INFO. */
  #findScript({ segments, endsWithSlash, query }: UrlPath): Script | 403 | 404 {
    const { directory, followSymlinks, showDotfiles } = this;
    const mayServe = () => true;
    const root = { directory, followSymlinks, showDotfiles, mayServe };
    for (let depth = 1; depth <= segments.length; depth++) {
      let found;
      try {
        found = locate(root, segments.slice(0, depth));
      } catch (error) {
        return refusalOf(error);
      }
      if (!found) return 404;
      if (found.info.isDirectory) continue;
      const path = resolve(found.path);
      const command = commandFor(path, found.info.mode, this.cgiInterpreters);
      if (!found.info.isFile || !command) break;
      const rest = segments.slice(depth).map((name) => `/${name}`).join("");
      return {
        path,
        command,
        name: `/${segments.slice(0, depth).join("/")}`,
        pathInfo: rest + (endsWithSlash ? "/" : ""),
        query: query.slice(1),
      };
    }
    return 403;
  }

  async #readBody(): Promise<SizedBody | undefined> {
    if (this.#redirects > 0) return undefined;
    if (this.headers.has("transfer-encoding")) {
      return await spool(this.rfile, this.maxSpoolSize);
    }
    const length = this.headers.get("content-length");
    if (length) return { length: +length, stream: this.rfile.readable };
  }

  async #run(url: UrlPath): Promise<void> {
    const script = this.#findScript(url);
    if (typeof script === "number") return this.sendError(script);
    const body = await this.#readBody();
    this.#hasSentHead = false;
    try {
      const location = await this.#relay(script, body);
      if (location !== undefined) await this.#redirectLocally(location);
    } catch (error) {
      if (!(error instanceof ScriptError)) throw error;
      this.#logScript(script, error.message);
      if (this.#hasSentHead) this.dropConnection();
      else this.sendError(error.status);
    } finally {
      if (body && !body.stream.locked) await body.stream.cancel().catch(ignore);
    }
  }

  /** Relays a script's reply, or returns the path that it redirects to. */
  async #relay(script: Script, body?: SizedBody): Promise<string | void> {
    const connection = Connection.of(this.request);
    const env = cgiEnvironment(this, script, body?.length);
    await using process = new ScriptProcess(script.command, {
      cwd: dirname(script.path),
      env: { ...env, ...this.cgiEnv },
      timeout: this.cgiTimeout,
    });
    using _watch = {
      [Symbol.dispose]: watchClient(connection, () => {
        if (connection.closed) process.disconnect(connection.writer.failure);
      }),
    };
    process.feed(body?.stream);
    const head = await process.readHead();
    const location = head.fields.get("location") ?? "";
    // RFC 3875 §6.2.2. Any other field, such as a cookie, is for the client.
    const isLocal = head.fields.entries().length === 1 &&
      /^\/(?!\/)[!-~]*$/.test(location);
    if (!isLocal) this.#sendHead(head);
    if (!isLocal && hasBody(this.command, head.status ?? 200)) {
      for (let bytes; (bytes = await process.read());) {
        await this.wfile.write(bytes);
      }
    } else {
      await process.discard();
    }
    await process.finish((message) => this.#logScript(script, message));
    if (isLocal) return location;
  }

  #logScript({ name }: Script, message: string): void {
    watchLogHook(this, this.logError("CGI script %s: %s", name, message));
  }

  #sendHead({ status, reason, fields }: ScriptHead): void {
    const implied = fields.get("location") === undefined ? 200 : 302;
    this.sendResponse(status ?? implied, reason);
    for (const [name, value] of fields.entries()) {
      if (!DROPPED.has(name)) this.sendHeader(name, value);
    }
    this.endHeaders();
    this.#hasSentHead = true;
  }

  /** RFC 3875 §6.2.2: the server itself fetches the other path. */
  async #redirectLocally(path: string): Promise<void> {
    if (this.#redirects >= MAX_LOCAL_REDIRECTS) {
      throw new ScriptError(502, "Too many local redirects");
    }
    this.path = path;
    if (this.command !== "HEAD") this.command = "GET";
    this.headers.delete("content-type");
    this.#redirects++;
    try {
      await this.do_GET();
    } finally {
      this.#redirects--;
    }
  }
}
