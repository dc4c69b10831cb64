// The route that passes a message on to a real server.

import { addressParser } from "postal-mime";
import { concat, fromLatin1, latin1, view } from "../_internal/base/bytes.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { HttpError } from "../_internal/http/head.ts";
import type { Courier } from "../smtpd/_courier.ts";
import { type Call, MESSAGE_PATH, read, type Routes } from "./_call.ts";
import { checkAddress, freshFields } from "./_compose.ts";
import { readJson } from "./_json.ts";

export interface Release {
  courier: Courier;
  allowedRecipients?: RegExp;
  fqdn: string | undefined;
}

const HEAD = /^(?:[^\r\n][^\n]*\n)*/;
/** The hidden recipients, the envelope that a Maildir keeps, and what is renewed. */
const DROPPED =
  /^(bcc|delivered-to|x-original-to|return-path|date|message-id)[ \t]*:.*\r?\n([ \t].*\r?\n)*/gim;

function refuse(reason: string): never {
  throw new HttpError(400, reason);
}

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
  const fields = Object.entries(freshFields()).map((it) =>
    `${it.join(": ")}\r\n`
  );
  const data = concat([
    fromLatin1(fields.join("") + head.replace(DROPPED, "")),
    view(message, head.length),
  ]);
  const replies = await courier.send({ mailFrom, rcptTos, data }, { fqdn })
    .catch((error) => refuse(`SMTP error: ${messageOf(error)}`));
  if (replies.every(({ isPositive }) => isPositive)) return;
  refuse(
    `SMTP error: ${
      replies.map(({ text }, i) => `${rcptTos[i]}: ${text}`).join("; ")
    }`,
  );
}

export function releaseRoutes(upstream: Release | undefined): Routes {
  const off = "Release is not enabled: use --release, or the release option";
  return {
    [`${MESSAGE_PATH}/release`]: {
      POST: (call) => release(call, upstream ?? refuse(off)),
    },
  };
}
