// The route that passes a message on to a real server.

import { addressParser } from "postal-mime";
import { concat, fromLatin1, latin1, view } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import type { Courier } from "../smtpd/_courier.ts";
import { type Call, MESSAGE_PATH, read, type Routes } from "./_call.ts";
import { readJson } from "./_json.ts";
import { refuse } from "./_refuse.ts";
import { checkAddress, formatFields, freshFields } from "./_send.ts";

interface Release {
  courier: Courier;
  allowedRecipients?: RegExp;
  fqdn: string | undefined;
}

const HEAD = /^(?:[^\r\n][^\n]*\n)*/;
/** The hidden recipients, the envelope that a Maildir keeps, and what is renewed. */
const DROPPED =
  /^(bcc|delivered-to|x-original-to|return-path|date|message-id)[ \t]*:.*\r?\n([ \t].*\r?\n)*/gim;

async function release(
  call: Call,
  { courier, allowedRecipients: allowed, fqdn }: Release,
): Promise<void> {
  const { summary, raw } = await read(call);
  const { To: rcptTos } = await readJson(call.request, { To: [""] });
  if (rcptTos.length === 0) refuse("No recipient in To");
  const barred = rcptTos.map(checkAddress).find((it) =>
    allowed && it.search(allowed) < 0
  );
  if (barred) refuse(`${excerpt(barred)} is not an allowed recipient`);
  const message = call.store.decode(raw);
  const [head] = HEAD.exec(latin1(message))!;
  const sender =
    addressParser(/^sender:(.*(\r?\n[ \t].*)*)/im.exec(head)?.[1] ?? "")[0];
  const mailFrom = checkAddress(sender?.address || summary.from.address);
  // With its old id, a mailbox would drop a second release as a duplicate.
  const fresh = formatFields(Object.entries(freshFields()));
  const newHead = fromLatin1(fresh + head.replace(DROPPED, ""));
  const data = concat([newHead, view(message, head.length)]);
  const replies = await courier.send({ mailFrom, rcptTos, data }, { fqdn })
    .catch((error) => refuse(`SMTP error: ${messageOf(error)}`));
  if (replies.every(({ isPositive }) => isPositive)) return;
  const answers = replies.map(({ text }, i) => `${rcptTos[i]}: ${text}`);
  refuse(`SMTP error: ${answers.join("; ")}`);
}

export function releaseRoutes(upstream: Release | undefined): Routes {
  const off = "Release is not enabled: use --release, or the release option";
  return {
    [`${MESSAGE_PATH}/release`]: {
      POST: (call) => release(call, upstream ?? refuse(off)),
    },
  };
}
