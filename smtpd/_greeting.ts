// How a session begins, and begins again under TLS.

import { andThen } from "../_internal/base/turn.ts";
import { offersAuth } from "./_auth.ts";
import { isPositive, Refusal, replyFor } from "./_reply.ts";
import type { Session } from "./_session.ts";

export async function welcome(session: Session): Promise<void> {
  const { channel, settings } = session;
  let reply: string;
  try {
    const verdict = await channel.smtpServer.verifyConnection(channel);
    reply = replyFor(verdict, "220", "554 5.7.1 No service for you");
  } catch (error) {
    await session.report(error);
    reply = "421 4.3.0 Local error, try again later";
  }
  if (isPositive(reply)) {
    return session.send(`220 ${channel.fqdn} ${settings.lmtp ? "L" : "ES"}MTP`);
  }
  session.send(reply);
  channel.closeWhenDone();
}

function extensionsOf(session: Session): string[] {
  const { settings, channel } = session;
  const { dataSizeLimit } = settings;
  return [
    dataSizeLimit === Infinity ? "SIZE" : `SIZE ${Math.floor(dataSizeLimit)}`,
    !settings.decodeData && "8BITMIME",
    settings.enableSMTPUTF8 && "SMTPUTF8",
    "PIPELINING",
    "ENHANCEDSTATUSCODES",
    "CHUNKING",
    settings.enableDSN && "DSN",
    settings.isProxy && "X-HOPS",
    settings.starttls && !channel.secure && "STARTTLS",
    offersAuth(session) && "AUTH PLAIN LOGIN",
    "HELP",
  ].filter((extension) => typeof extension === "string");
}

export function hello(
  session: Session,
  verb: "HELO" | "EHLO" | "LHLO",
  name: string,
): void {
  const { channel, settings } = session;
  if (!!settings.lmtp !== (verb === "LHLO")) {
    throw new Refusal(`500 5.5.1 Send ${settings.lmtp ? "LHLO" : "EHLO"}`);
  }
  if (!name) throw new Refusal(`501 5.5.4 Syntax: ${verb} hostname`);
  session.reset();
  channel.seenGreeting = name;
  channel.extendedSmtp = verb !== "HELO";
  const lines = [channel.fqdn];
  if (channel.extendedSmtp) lines.push(...extensionsOf(session));
  const last = lines.pop();
  session.send(`${lines.map((line) => `250-${line}\r\n`).join("")}250 ${last}`);
}

/** RFC 3207. */
export function upgrade(
  session: Session,
  argument: string,
): void | Promise<void> {
  const { channel, settings } = session;
  if (channel.secure) throw new Refusal("503 5.5.1 TLS is already on");
  if (!settings.starttls) throw new Refusal("502 5.5.1 TLS is not offered");
  if (argument) throw new Refusal("501 5.5.4 Syntax: STARTTLS");
  session.send("220 2.0.0 Ready for TLS");
  return andThen(channel.startTls(settings.starttls), () => {
    session.reset();
    channel.seenGreeting = "";
    channel.extendedSmtp = false;
    channel.user = session.lastMessage = undefined;
  });
}
