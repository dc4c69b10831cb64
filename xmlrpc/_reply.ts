// From a server's answer to the reply in it, or to an error that says why not.

import { copyOf, latin1, utf8 } from "../_internal/base/bytes.ts";
import { LimitError, messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { InvalidByte } from "./_charset.ts";
import { codingOf, decompress } from "./_body.ts";
import { type Document, parse } from "./_parse.ts";
import type { Incoming } from "./_sender.ts";
import { type CodecSettings, tooLarge } from "./_settings.ts";
import type { Target } from "./_target.ts";
import { Fault, ProtocolError } from "./errors.ts";

/** Characters of an answer that an error keeps. */
const QUOTED_BODY = 1000;

/** Only for text from the server: a short password would blot out our own words. */
export function hideSecrets(text: string, { secrets }: Target): string {
  for (const secret of secrets) text = text.replaceAll(secret, "***");
  return text;
}

/** The message of a reader's error, in which only the quotes are the server's. */
export function hideQuotedSecrets(error: unknown, target: Target): string {
  return messageOf(error).replace(
    /".*"/s,
    (quote) => hideSecrets(quote, target),
  );
}

/** Says what is wrong with an answer, and quotes it without any credential. */
export function protocolError(
  target: Target,
  problem: string,
  answer?: Incoming,
  fault?: Fault,
): ProtocolError {
  const hide = (text: string) => hideSecrets(text, target);
  const start = answer?.body.subarray(0, QUOTED_BODY * 4);
  const body = hide(start ? utf8(start) : "").slice(0, QUOTED_BODY);
  const cause = fault && new Fault(fault.faultCode, hide(fault.faultString));
  const quote = cause
    ? ` with fault ${excerpt(String(cause.faultCode)).slice(1, -1)}: ${
      excerpt(cause.faultString, QUOTED_BODY)
    }`
    : body && `: ${excerpt(body.trim().replace(/\s+/g, " "), 100)}`;
  const status = answer?.status ?? 0;
  const headers = new Headers(answer?.fields.entries());
  return new ProtocolError(
    `${target.label} ${problem}${quote}`,
    { url: target.label, status, headers, body },
    cause && { cause },
  );
}

/**
 * Blanks what a script has printed around its one whole document, such as PHP's
 * warnings. Blanking, unlike cutting, keeps the offsets in errors true.
 */
function blankOtherOutput(body: Uint8Array): Uint8Array | undefined {
  const text = latin1(body);
  const start = text.search(/<methodResponse[\s>]/);
  const endTag = text.lastIndexOf("</methodResponse");
  const end = text.indexOf(">", endTag) + 1;
  if (start < 0 || endTag < start || end === 0) return undefined;
  if (text.includes("<methodResponse", end)) return undefined;
  const blanked = copyOf(body, 0, end).fill(0x20, 0, start);
  const at = text.lastIndexOf("<?xml ", start);
  const declaration = at >= 0 && /^<[^<>]*\?>/.exec(text.slice(at, start));
  if (declaration) {
    blanked.set(body.subarray(at, at + declaration[0].length), at);
  }
  return blanked;
}

async function documentIn(
  answer: Incoming,
  settings: CodecSettings,
): Promise<Document> {
  const coding = codingOf(answer.coding);
  if (coding && coding !== "identity") {
    const body = await decompress(answer.body, coding, settings.maxSize);
    if (!body) throw tooLarge(settings.maxSize);
    answer.body = body;
  }
  const contentType = answer.fields.get("content-type");
  try {
    return parse(answer.body, settings, contentType);
  } catch (error) {
    const alone = error instanceof SyntaxError && blankOtherOutput(answer.body);
    if (!alone) throw error;
    return parse(alone, settings, contentType);
  }
}

/**
 * A document shows its own end, so a whole one counts even if the connection broke
 * after it. If it is not whole, what broke the connection is thrown.
 */
export async function readReply(
  answer: Incoming,
  target: Target,
  settings: CodecSettings,
): Promise<Document> {
  if (answer.status !== 200) {
    const document = await documentIn(answer, settings).catch(() => undefined);
    let problem = `answered ${answer.status}`;
    if (answer.status === 401 && target.isLoginWithheld) {
      problem += ", and was not sent the login, which is for another origin";
    }
    throw protocolError(target, problem, answer, document?.fault);
  }
  const document = await documentIn(answer, settings).catch((error) => {
    if (error instanceof LimitError) throw error;
    if (answer.cutOffBy) throw answer.cutOffBy;
    const hint = error instanceof InvalidByte
      ? "; see replaceInvalidBytes"
      : "";
    const reason = hideQuotedSecrets(error, target) + hint;
    throw protocolError(target, `gave no valid reply (${reason})`, answer);
  });
  if (document.root === "methodResponse") return document;
  throw protocolError(target, "gave no <methodResponse>", answer);
}
