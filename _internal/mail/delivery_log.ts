// The line that a command logs for each message that it was sent.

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
}

export function logDelivery(
  log: Log,
  { envelope, size, replies }: Delivery,
): void {
  const { peer, user, secure: tls, mailFrom, rcptTos } = envelope;
  const reply = [...new Set(replies)].join("; ").replaceAll("\r\n", " ");
  const to = rcptTos.map((address) => `<${address}>`).join(", ");
  // Where the recipients' replies differ, a temporary failure counts most.
  const codes = replies.map((line) => parseInt(line));
  const status = codes.find((code) => code >= 400 && code < 500) ??
    Math.max(...codes);
  log.info(
    `${
      formatAddress(peer)
    } sent ${size} bytes from <${mailFrom}> to ${to}: ${reply}`,
    {
      peer,
      from: mailFrom,
      to: rcptTos,
      user,
      tls,
      bytes: size,
      status,
      reply,
    },
  );
}
