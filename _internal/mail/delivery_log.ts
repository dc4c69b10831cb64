// The lines that a command logs for each message and each refusal. They start with
// the client's address, before any text that it chose, for fail2ban to match.

import { type Address, formatAddress } from "../base/address.ts";
import type { Log } from "../base/log.ts";

interface Delivery {
  envelope: {
    peer: Address;
    user?: string;
    secure: boolean;
    mailFrom: string;
    rcptTos: string[];
  };
  size: number;
  replies: string[];
  reason?: string;
}

interface Refusal {
  peer: Address;
  step: string;
  argument?: string;
  reply?: string;
  reason?: string;
}

function outcomeOf(reply?: string, reason?: string): string {
  return reply && reason ? `${reply} (${reason})` : reply ?? reason ?? "";
}

export function logRefusal(log: Log, refusal: Refusal): void {
  const { peer, step, argument, reason } = refusal;
  const reply = refusal.reply?.replaceAll("\r\n", " ");
  const what = argument ? `${step} ${argument}` : step;
  log.info(
    `${formatAddress(peer)} failed at ${what}: ${outcomeOf(reply, reason)}`,
    { ...refusal, status: reply && parseInt(reply), reply },
  );
}

export function logDelivery(
  log: Log,
  { envelope, size, replies, reason }: Delivery,
): void {
  const { peer, user, secure: tls, mailFrom, rcptTos } = envelope;
  const reply = [...new Set(replies)].join("; ").replaceAll("\r\n", " ");
  const to = rcptTos.map((address) => `<${address}>`).join(", ");
  // Where the recipients' replies differ, a temporary failure counts most.
  const codes = replies.map((line) => parseInt(line));
  const status = codes.find((code) => code >= 400 && code < 500) ??
    Math.max(...codes);
  log.info(
    `${formatAddress(peer)} sent ${size} bytes from <${mailFrom}> to ${to}: ${
      outcomeOf(reply, reason)
    }`,
    {
      peer,
      from: mailFrom,
      to: rcptTos,
      user,
      tls,
      bytes: size,
      status,
      reply,
      reason,
    },
  );
}
