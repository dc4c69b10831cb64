import { statSync } from "node:fs";
import { normalize, resolve } from "node:path";
import {
  BaseHTTPRequestHandler,
  SimpleHTTPRequestHandler,
  ThreadingHTTPServer,
} from "../../http_server/mod.ts";
import { text } from "../support/client.js";
import { errorsOf, Events, serve } from "../support/fixtures.js";

/** Serves `Base` with `members` put on each handler. It has `errors` and `log`. */
export function start(Base, members = {}, options = {}) {
  const log = new Events();
  class Handler extends Base {
    setup() {
      Object.assign(this, members);
    }
    logMessage(...args) {
      log.push(args);
    }
  }
  const server = new ThreadingHTTPServer({ port: 0 }, Handler, options);
  return Object.assign(serve(server), { errors: errorsOf(server), log });
}

/** Answers GET with the path and POST with the body. */
export class Mirror extends BaseHTTPRequestHandler {
  protocolVersion = "HTTP/1.1";

  answer(body, status = 200) {
    const bytes = Uint8Array.from(body, (letter) => letter.charCodeAt(0));
    this.sendResponse(status);
    this.sendHeader("Content-Length", bytes.length);
    this.endHeaders();
    return this.wfile.write(bytes);
  }

  do_GET() {
    return this.answer(this.path);
  }

  async do_POST() {
    await this.answer(text(await this.rfile.readAll()));
  }
}

export const mirror = (members, options) => start(Mirror, members, options);

export const site = (dir, members, options) =>
  start(SimpleHTTPRequestHandler, { directory: dir.path, ...members }, options);

/** Makes a symbolic link. Windows must be told whether it leads to a folder. */
export function link(target, path) {
  const isFolder = statSync(resolve(path, "..", target), {
    throwIfNoEntry: false,
  })?.isDirectory();
  Deno.symlinkSync(normalize(target), path, {
    type: isFolder ? "dir" : "file",
  });
}
