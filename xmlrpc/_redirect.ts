import { hideSecrets, protocolError } from "./_reply.ts";
import type { Incoming } from "./_sender.ts";
import { httpUrlOf, type Target, targetAt } from "./_target.ts";

function obstacleTo(
  url: URL,
  status: number,
  from: Target,
): string | undefined {
  // 303 says that the call has run, and that its result is elsewhere.
  if (![301, 302, 307, 308].includes(status)) {
    return "does not ask for the call again";
  }
  if (!/^https?:$/.test(url.protocol)) return "would leave HTTP";
  if (from.protocol === "https" && url.protocol !== "https:") {
    return "would leave HTTPS";
  }
}

/**
 * Where an answer from `from` sends the call next, if it is a redirect. Throws if
 * that is not to be followed. `home` is the user's own URL.
 */
export function redirectOf(
  answer: Incoming,
  from: Target,
  home: Target,
  redirectsLeft: number,
): Target | undefined {
  const { status, fields } = answer;
  const location = status >= 300 && status < 400 && fields.get("location");
  if (!location) return undefined;
  const encoded = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16)}`,
  );
  const url = URL.parse(encoded, httpUrlOf(from));
  if (!url) return undefined;
  const own = httpUrlOf(home);
  // The server may repeat a secret anywhere, but for the host that the user gave.
  const host = url.hostname === own.hostname
    ? url.host
    : hideSecrets(url.host, home);
  const label = `${url.protocol}//${host}${hideSecrets(url.pathname, home)}`;
  const obstacle = obstacleTo(url, status, from) ??
    (redirectsLeft >= 1 ? undefined : "needs a higher maxRedirects");
  if (obstacle) {
    const problem =
      `${obstacle}: it answered ${status}, a redirect to ${label}`;
    throw protocolError(from, problem, answer);
  }
  const path = url.pathname + url.search;
  if (url.origin === own.origin) return { ...home, path, label };
  const { secrets, login } = home;
  return { ...targetAt(url), label, secrets, isLoginWithheld: !!login };
}
