// Addresses as senders write them, and as RFC 5321 §4.1.2 has them. No I/O.

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
const PLAIN = String.raw`[^ "<>@\\,;:()[\]]`;
const DOMAIN = String.raw`(?:${PLAIN}+|\[[\w:.%-]+\])`;
const MAILBOX = `(?:${QUOTED}|${PLAIN})+(?:@${DOMAIN})?`;

/** A source route is read and dropped (Appendix C). Some senders omit the <>. */
const USUAL_PATH = new RegExp(
  `^(?:<(?:@[^ <>:]+:)?(${MAILBOX})?>|(${MAILBOX}))(?: +(.*))?$`,
  "s",
);
const LOOSE_MAILBOX = new RegExp(
  String.raw`^(?:(?:${QUOTED}|\\.|[^ ",;\\[\]])*@${DOMAIN}|${MAILBOX})?$`,
);
const TOKEN = new RegExp(String.raw`${QUOTED}|\\.|.`, "gs");
const DOT_ATOM = new RegExp(`^(?!\\.|.*\\.\\.|.*\\.$)${PLAIN}+$`);

export function isMailbox(text: unknown): boolean {
  return /^[!-~]+@[!-~]+$/.test(`${text}`) &&
    USUAL_PATH.exec(`${text}`)?.[2] === text;
}

/** RFC 5321 §4.1.3. */
export function addressLiteral(ip: string): string {
  return `[${ip.includes(":") ? "IPv6:" : ""}${ip}]`;
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}

export function unquote(text: string): string {
  return text.replace(/\\(.)|"/gs, "$1");
}

/** The same address with quotes only where they are due, and no final dot. */
export function strictForm(address: string): string {
  const [, local, domain = ""] = /^(.*?)(?:(@[^@]*?)\.?)?$/s
    .exec(unquote(address))!;
  const isBare = DOT_ATOM.test(local) || !local && !domain;
  return (isBare ? local : quote(local)) + domain;
}

/** Reads a path that is written as in a header: with a name, comments or spaces. */
function splitLoosePath(text: string): [string, string] | undefined {
  const tokens = text.match(TOKEN) ?? [];
  let [address, angles, comments, at, hasEnded] = ["", 0, 0, 0, false];
  for (; at < tokens.length; at++) {
    const token = tokens[at];
    if (token === "(") comments++;
    else if (comments > 0) comments -= token === ")" ? 1 : 0;
    else if (token === " " && angles <= 0) break;
    else if (token === ">") [angles, hasEnded] = [angles - 1, true];
    else if (hasEnded && token !== " ") return undefined;
    else if (token !== "<") address += token;
    // What came before is a name, unless it is the first of several addresses.
    else if (address.match(TOKEN)?.includes(",")) return undefined;
    else [address, angles] = ["", angles + 1];
  }
  address = address.trim().replace(/^@[^:]+:|^[^:@"]+:(?=.*;$)|[,;]$/g, "")
    .replace(/ *@ *(?=[^@"]*$)/, "@").trim();
  if (angles > 0 || comments > 0 || !LOOSE_MAILBOX.test(address)) return;
  return [strictForm(address), tokens.slice(at).join("").trim()];
}

/** Splits what follows `FROM:` or `TO:` into the address and the parameters. */
export function splitPath(text: string): [string, string] | undefined {
  const usual = USUAL_PATH.exec(text);
  if (usual) return [usual[1] ?? usual[2] ?? "", usual[3] ?? ""];
  return text ? splitLoosePath(text) : undefined;
}

/**
 * Tells whether an address matches a pattern. There `*` stands for any text but
 * `@`, `%` and `!`, by which an upstream may route the mail on to another domain.
 */
export function addressMatcher(
  name: string,
  patterns: readonly string[],
): (address: string) => boolean {
  const sources = patterns.map((pattern) => {
    if (pattern === "*") return ".*";
    if (/^[^\s,<>@]+@[^\s,<>@]+$/.test(pattern)) {
      return pattern.split("*").map(RegExp.escape).join("[^@%!]*");
    }
    throw new TypeError(
      `Invalid ${name} ${Deno.inspect(pattern)}: ` +
        'expected one address or pattern, as in "*@example.com"',
    );
  });
  // RFC 5321 §4.5.1.
  const matcher = new RegExp(
    `^(${["postmaster", ...sources].join("|")})$`,
    "i",
  );
  return (address) => matcher.test(strictForm(address));
}
