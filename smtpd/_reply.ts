// Replies (RFC 5321 §4.2) with enhanced codes (RFC 2034). No I/O.

import { excerpt } from "../_internal/base/escape.ts";
import type { Verdict } from "./envelope.ts";

/** The client's command is at fault. The message is the reply to it. */
export class Refusal extends Error {}

/**
 * The codes for a command out of place, a missing login or missing TLS, and for a
 * client that is not trusted (RFC 4954 §6, RFC 7372 §3.3, and Exchange's 5.7.57).
 */
const CLIENT_CODES = [432, 454, 502, 503, 530, 534, 535, 538];
const CLIENT_STATUSES = /^5\.7\.(8|9|1[01]|25|57)$/;

/** How Postfix, Exim, Sendmail and Exchange say the same under a general code. */
const CLIENT_WORDS = new RegExp(
  "relay(ing)? (access |is )?(denied|disallowed|not (permitted|allowed))|" +
    "unable to relay|client host|helo command|not (logged in|authenticated)|must issue a starttls|" +
    "authentication (is )?required|(must|please) authenticate",
  "i",
);

/** A well-formed reply, and what it means. */
export class Reply {
  readonly code: number;
  /** All its lines, with their codes, and without the last line end. */
  readonly text: string;

  constructor(text: string) {
    this.code = Number(text.slice(0, 3));
    this.text = text;
  }

  /** The enhanced code, or `""`. */
  get status(): string {
    return ENHANCED.exec(this.text.slice(4))?.[0].trim() ?? "";
  }

  get isPositive(): boolean {
    return this.code >= 200 && this.code < 300;
  }

  get isRefusal(): boolean {
    return this.code >= 400;
  }

  get isTemporary(): boolean {
    return this.isRefusal && this.code < 500;
  }

  /** RFC 5321 §3.8. */
  get endsConnection(): boolean {
    return this.code === 421;
  }

  get isAboutSize(): boolean {
    return this.code === 552 || ["5.2.3", "5.3.4"].includes(this.status);
  }

  /** Whether it refuses a command for who is connected, not for an address. */
  get isAboutClient(): boolean {
    return CLIENT_CODES.includes(this.code) || this.isRefusal &&
        (CLIENT_STATUSES.test(this.status) || CLIENT_WORDS.test(this.text));
  }
}

export const LOCAL_ERROR = new Reply("451 4.3.0 Local error, try again later");
export const NO_ROOM = new Reply("452 4.3.1 Out of memory, try again later");

const ENHANCED = /^[245]\.\d{1,3}\.\d{1,3}(?: |$)/;

/** §4.5.3.1.5 allows 512 bytes, with the codes and the line end. */
const MAX_TEXT = 480;

/**
 * Makes exactly one reply of `text`, without its last line end. Line breaks are
 * kept only in a well-formed reply of several lines.
 */
export function formatReply(text: string): string {
  const code = /^[2-5]\d\d(?![^\s-])/.exec(text)?.[0];
  if (!code) {
    throw new TypeError(
      `Invalid reply ${excerpt(text)}: expected a code first, as in "550 No"`,
    );
  }
  const given = text.trimEnd().split(/\r?\n/);
  const last = given.length - 1;
  const isWellFormed = given.every((line, i) =>
    `${line} `.startsWith(code + (i < last ? "-" : " "))
  );
  const lines = isWellFormed ? given : [given.join(" ")];
  return lines.map((line, i) => {
    let rest = line.slice(4, 4 + MAX_TEXT).replace(/\p{Cc}/gu, " ");
    if (code[0] !== "3" && !ENHANCED.test(rest)) {
      rest = `${code[0]}.0.0 ${rest}`.trimEnd();
    }
    return `${code}${i < lines.length - 1 ? "-" : " "}${rest}`;
  }).join("\r\n");
}

/** The reply that a hook's result stands for. */
export function replyFor(verdict: Verdict, yes: string, no: string): Reply {
  // A JavaScript hook may give the null of a failed match.
  if (verdict === false || verdict === null) return new Reply(no);
  if (typeof verdict !== "string") return new Reply(yes);
  const reply = new Reply(formatReply(verdict));
  if (reply.isPositive || reply.isRefusal) return reply;
  throw new TypeError(`Invalid reply ${excerpt(verdict)}: it is not final`);
}

/** One reply for several. A retry loses nothing, so a 4xx goes first. */
export function worstOf(replies: Reply[]): Reply {
  if (replies.length === 1) return replies[0];
  return replies.find(({ isTemporary }) => isTemporary) ??
    replies.find(({ isRefusal }) => isRefusal) ?? replies[0];
}
