/** RFC 6265 §6.1 asks for 50 per host. */
const MAX_COOKIES = 100;

interface Cookie {
  /** `name=value`. */
  pair: string;
  path: string;
  expires: number;
}

const nameOf = (pair: string) => pair.split("=", 1)[0].trim();

/** §5.1.4. */
function isUnder(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder.endsWith("/") ? folder : `${folder}/`) &&
    path.length >= folder.length;
}

/** The last value of an attribute that fits `pattern` (§5.3). */
function attribute(parts: string[], pattern: RegExp): string | undefined {
  return parts.map((part) => pattern.exec(part)?.[1]).findLast(Boolean);
}

/** The cookies of one origin, which go to no other, so Domain and Secure decide nothing. */
export class CookieJar {
  /** By name and path, the oldest first. */
  readonly #cookies = new Map<string, Cookie>();
  /** The user's own, whose paths are not known. */
  #given: string[];

  /** Starts with the pairs of a Cookie field. */
  constructor(field: string) {
    this.#given = field.split(/; */).filter(Boolean);
  }

  /** Takes a Set-Cookie field (§5.2) of the answer for `requestPath`. */
  store(field: string, requestPath: string, now: number): void {
    const [pair, ...parts] = field.split(";").map((part) =>
      part.trim().replace(/ *= */, "=")
    );
    const name = nameOf(pair);
    if (name === "" || name === pair) return;
    const path = attribute(parts, /^path=(\/.*)/i) ??
      (requestPath.replace(/\/[^/]*$/, "") || "/");
    const maxAge = attribute(parts, /^max-age=(-?\d+)$/i);
    const date = Date.parse(attribute(parts, /^expires=(.*\d:\d.*)/i) ?? "");
    const expires = maxAge ? now + Number(maxAge) * 1000 : date;
    if (isUnder(requestPath, path)) {
      this.#given = this.#given.filter((given) => nameOf(given) !== name);
    }
    const key = `${name};${path}`;
    if (expires <= now) return void this.#cookies.delete(key);
    this.#cookies.set(key, { pair, path, expires: expires || Infinity });
    if (this.#cookies.size <= MAX_COOKIES) return;
    this.#cookies.delete(this.#cookies.keys().next().value!);
  }

  /** The Cookie field for a path, with longer paths first (§5.4). It may be empty. */
  fieldFor(requestPath: string, now: number): string {
    const pairs = [...this.#cookies.values()]
      .filter(({ path, expires }) =>
        expires > now && isUnder(requestPath, path)
      )
      .sort((a, b) => b.path.length - a.path.length)
      .map(({ pair }) => pair);
    return [...this.#given, ...pairs].join("; ");
  }
}
