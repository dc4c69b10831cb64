/** RFC 6265 §6.1 asks for 50 per host. */
const MAX_COOKIES = 100;

/** The cookies of one URL, so Domain, Path and Secure decide nothing. */
export class CookieJar {
  readonly #cookies = new Map<string, { value: string; expires: number }>();

  /** Takes a Set-Cookie field (§5.2). */
  store(field: string, now: number): void {
    const [pair] = field.split(";", 1);
    const equals = pair.indexOf("=");
    const name = pair.slice(0, equals).trim();
    if (equals < 0 || name === "") return;
    const maxAge = /; *max-age=(-?\d+)/i.exec(field)?.[1];
    const date = Date.parse(/; *expires=([^;]*)/i.exec(field)?.[1] ?? "");
    const expires = maxAge ? now + Number(maxAge) * 1000 : date;
    this.#cookies.delete(name);
    this.#cookies.set(name, {
      value: pair.slice(equals + 1).trim(),
      expires: isNaN(expires) ? Infinity : expires,
    });
    if (this.#cookies.size <= MAX_COOKIES) return;
    this.#cookies.delete(this.#cookies.keys().next().value!);
  }

  /** The `name=value` pairs to send. */
  pairs(now: number): string[] {
    return [...this.#cookies].filter(([, { expires }]) => expires > now)
      .map(([name, { value }]) => `${name}=${value}`);
  }
}
