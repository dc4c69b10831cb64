// How a dialogue begins, and begins again under TLS.

import { mechanismsOf } from "./_auth.ts";
import { formatReply, Refusal, replyFor } from "./_reply.ts";
import type { Dialogue } from "./_dialogue.ts";
import type { Verdict } from "./envelope.ts";

const SYNTAX: Record<string, string> = {
  HELO: "hostname",
  EHLO: "hostname",
  LHLO: "hostname",
  STARTTLS: "",
  AUTH: "mechanism [response]",
  MAIL: "FROM:<address> [parameters]",
  RCPT: "TO:<address> [parameters]",
  DATA: "",
  BDAT: "size [LAST]",
  RSET: "",
  NOOP: "",
  VRFY: "address",
  QUIT: "",
};

export function welcome(dialogue: Dialogue): void {
  const { client, settings } = dialogue;
  dialogue.emit({
    type: "connection",
    answer(verdict: Verdict) {
      const reply = replyFor(verdict, "220", "554 5.7.1 No service for you");
      if (reply.isPositive) {
        const protocol = settings.lmtp ? "LMTP" : "ESMTP";
        return dialogue.send(`220 ${client.fqdn} ${protocol}`);
      }
      dialogue.send(reply);
      if (reply.code === 554) dialogue.isTurnedAway = true;
      else dialogue.emit({ type: "close" });
    },
    fail: () => dialogue.send("421 4.3.0 Local error, try again later"),
  });
}

function extensionsOf(dialogue: Dialogue): string[] {
  const { settings, client } = dialogue;
  const { dataSizeLimit } = settings;
  const mechanisms = mechanismsOf(dialogue);
  return [
    dataSizeLimit === Infinity ? "SIZE" : `SIZE ${Math.floor(dataSizeLimit)}`,
    !settings.decodeData && "8BITMIME",
    settings.enableSMTPUTF8 && "SMTPUTF8",
    "PIPELINING",
    "ENHANCEDSTATUSCODES",
    "CHUNKING",
    settings.enableDSN && "DSN",
    settings.isProxy && "X-HOPS",
    settings.starttls && !client.secure && "STARTTLS",
    mechanisms.length > 0 && `AUTH ${mechanisms.join(" ")}`,
    "HELP",
  ].filter((extension) => typeof extension === "string");
}

export function hello(
  dialogue: Dialogue,
  verb: "HELO" | "EHLO" | "LHLO",
  name: string,
): void {
  const { client, settings } = dialogue;
  if (!!settings.lmtp !== (verb === "LHLO")) {
    throw new Refusal(`500 5.5.1 Send ${settings.lmtp ? "LHLO" : "EHLO"}`);
  }
  if (!name) throw new Refusal(`501 5.5.4 Syntax: ${verb} hostname`);
  dialogue.reset();
  client.seenGreeting = name;
  client.extendedSmtp = verb !== "HELO";
  const lines = [client.fqdn];
  if (client.extendedSmtp) lines.push(...extensionsOf(dialogue));
  const last = lines.pop();
  dialogue.send(
    `${lines.map((line) => `250-${line}\r\n`).join("")}250 ${last}`,
  );
}

/** RFC 3207. */
export function upgrade(dialogue: Dialogue, argument: string): void {
  const { client, settings } = dialogue;
  if (client.secure) throw new Refusal("503 5.5.1 TLS is already on");
  if (!settings.starttls) throw new Refusal("502 5.5.1 TLS is not offered");
  if (argument) throw new Refusal("501 5.5.4 Syntax: STARTTLS");
  dialogue.send("220 2.0.0 Ready for TLS");
  dialogue.emit({
    type: "startTls",
    answer() {
      dialogue.reset();
      client.seenGreeting = "";
      client.extendedSmtp = false;
      client.user = undefined;
    },
  });
}

function verbsOf(dialogue: Dialogue): string[] {
  const { client, settings } = dialogue;
  const isOffered: Record<string, boolean> = {
    HELO: !settings.lmtp,
    EHLO: !settings.lmtp,
    LHLO: !!settings.lmtp,
    STARTTLS: !!settings.starttls && !client.secure,
    AUTH: mechanismsOf(dialogue).length > 0,
  };
  return Object.keys(SYNTAX).filter((verb) => isOffered[verb] ?? true);
}

export function help(dialogue: Dialogue, argument: string): void {
  const verb = argument.toUpperCase();
  const verbs = verbsOf(dialogue);
  if (verb && !verbs.includes(verb)) {
    throw new Refusal("504 5.5.4 No help on that");
  }
  const text = verb
    ? `Syntax: ${verb} ${SYNTAX[verb]}`
    : `Commands: ${verbs.join(" ")}`;
  dialogue.send(formatReply(`214 ${text}`));
}
