import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { format } from "node:util";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const SEEDED = { seed: 1991, numRuns: 200 };

/** The TypeScript files in and under one of the project's folders. */
export function sourcesIn(folder) {
  return [...Deno.readDirSync(ROOT + folder)].flatMap(({ name, isDirectory }) =>
    isDirectory ? sourcesIn(`${folder}/${name}`) : `${folder}/${name}`
  ).filter((path) => path.endsWith(".ts"));
}

/** Starts a server, for `await using`. */
export function serve(server) {
  server.serveForever();
  return server;
}

/** Replaces `handleError` with a record of its calls. */
export function errorsOf(server) {
  const errors = new Events();
  server.handleError = (error, peer) => errors.push({ error, peer });
  return errors;
}

/** A list whose next item can be awaited. */
export class Events {
  all = [];
  #taken = 0;
  #grew = Promise.withResolvers();

  push(item) {
    this.all.push(item);
    this.#grew.resolve();
    this.#grew = Promise.withResolvers();
  }

  async next() {
    while (this.#taken >= this.all.length) await this.#grew.promise;
    return this.all[this.#taken++];
  }
}

/** A folder with these files in it, removed by `using`. */
export function tempDir(files = {}) {
  const path = Deno.realPathSync(Deno.makeTempDirSync());
  const dir = {
    path,
    at: (...names) => join(path, ...names),
    write(name, content, mode) {
      Deno.mkdirSync(dirname(dir.at(name)), { recursive: true });
      const data = typeof content === "string"
        ? new TextEncoder().encode(content)
        : content;
      Deno.writeFileSync(dir.at(name), data, { mode });
      return dir.at(name);
    },
    read: (name) => Deno.readTextFileSync(dir.at(name)),
    list: (name = ".") =>
      [...Deno.readDirSync(dir.at(name))].map((entry) => entry.name).sort(),
    [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }),
  };
  for (const [name, content] of Object.entries(files)) {
    dir.write(name, content, content.startsWith?.("#!") ? 0o755 : undefined);
  }
  return dir;
}

/** Collects what `console[method]` prints, until the end of `using`. */
export function captureConsole(method = "error") {
  const original = console[method];
  const lines = new Events();
  console[method] = (...args) => lines.push(format(...args));
  lines[Symbol.dispose] = () => console[method] = original;
  return lines;
}

/** Waits for a state that sends no event. */
export async function eventually(isMet) {
  for (let tries = 0; tries < 2000; tries++) {
    if (await isMet()) return;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error(`Never true: ${isMet}`);
}

/** Waits until a count has stopped growing, and gives it. */
export async function settled(count) {
  let last, rounds = 0;
  await eventually(() => {
    const now = count();
    rounds = now === last ? rounds + 1 : 0;
    last = now;
    return rounds >= 10;
  });
  return last;
}

/** A loopback port that nothing listens on. */
export function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export function hasIpv6() {
  try {
    Deno.listen({ hostname: "::1", port: 0 }).close();
    return true;
  } catch {
    return false;
  }
}

/** Cuts `data` into pieces of these sizes, in turn. */
export function split(data, sizes) {
  const pieces = [];
  for (let at = 0, i = 0; at < data.length; i++) {
    pieces.push(data.slice(at, at += sizes[i % sizes.length]));
  }
  return pieces;
}

/** A source for a reader that gives exactly these pieces. */
export function sourceOf(pieces) {
  const left = pieces.toReversed();
  return {
    read(into) {
      const piece = left.pop();
      if (!piece) return Promise.resolve(null);
      const size = Math.min(piece.length, into.length);
      into.set(piece.subarray(0, size));
      if (size < piece.length) left.push(piece.subarray(size));
      return Promise.resolve(size);
    },
  };
}
