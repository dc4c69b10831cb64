// MAIL, RCPT, DATA and BDAT: one message, from its sender to the reply to it.

import type { Address } from "../_internal/base/address.ts";
import { optionValue, parsePath } from "./_arguments.ts";
import { chunkIntake, DataIntake } from "./_intake.ts";
import { LOCAL_ERROR, Refusal, Reply, replyFor, worstOf } from "./_reply.ts";
import type { ClientState, Dialogue } from "./_dialogue.ts";
import type { EnvelopeHead, Verdict } from "./envelope.ts";

function hasBegun({ messageSize }: Dialogue): boolean {
  return messageSize !== undefined;
}

function isOversize({ messageSize = 0, settings }: Dialogue): boolean {
  return messageSize > settings.dataSizeLimit;
}

function tooLarge({ settings }: Dialogue): string {
  return `552 5.3.4 The message is over ${settings.dataSizeLimit} bytes`;
}

export function mail(dialogue: Dialogue, argument: string): void {
  const { client, settings } = dialogue;
  if (!client.seenGreeting && !client.user) {
    const verb = settings.lmtp ? "LHLO" : "EHLO";
    throw new Refusal(`503 5.5.1 Send ${verb} first`);
  }
  if (client.mailFrom !== null) {
    throw new Refusal("503 5.5.1 The sender has been given");
  }
  const { address, options } = parsePath(argument, "FROM", dialogue);
  if (Number(optionValue(options, "SIZE")) > settings.dataSizeLimit) {
    return dialogue.send(tooLarge(dialogue));
  }
  const answer = (verdict: Verdict) => {
    const reply = replyFor(verdict, "250 2.1.0 OK", "550 5.7.1 Sender refused");
    if (reply.isPositive) {
      client.mailFrom = address;
      client.mailOptions = options;
    }
    dialogue.send(reply);
  };
  dialogue.emit({ type: "sender", address, options, answer });
}

export function rcpt(dialogue: Dialogue, argument: string): void {
  const { client, settings } = dialogue;
  if (client.mailFrom === null) {
    // Not counted as an error: a pipelining client can't know that MAIL failed.
    return dialogue.send("503 5.5.1 Send MAIL first");
  }
  if (hasBegun(dialogue)) throw new Refusal("503 5.5.1 The message has begun");
  const { address, options } = parsePath(argument, "TO", dialogue);
  if (settings.isAccepted?.(address) === false) {
    return dialogue.send("550 5.7.1 Mail for that address is not taken here");
  }
  if (client.rcptTos.length >= settings.maxRecipients) {
    return dialogue.send("452 4.5.3 Too many recipients");
  }
  const answer = (verdict: Verdict) => {
    const reply = replyFor(verdict, "250 2.1.5 OK", "550 5.1.1 No such user");
    if (reply.isPositive) {
      client.rcptTos.push(address);
      client.rcptOptions.push(options);
    }
    dialogue.send(reply);
  };
  dialogue.emit({ type: "recipient", address, options, answer });
}

/** Begins the message if need be, and gives the function that adds to it. */
function openMessage(dialogue: Dialogue): (bytes: Uint8Array) => void {
  if (!hasBegun(dialogue)) dialogue.emit({ type: "messageStart" });
  dialogue.messageSize ??= 0;
  return (bytes) => {
    const wasOversize = isOversize(dialogue);
    dialogue.messageSize! += bytes.length;
    if (wasOversize) return;
    dialogue.emit(isOversize(dialogue) ? { type: "messageTooLarge" } : bytes);
  };
}

export function data(dialogue: Dialogue, argument: string): void {
  const { client } = dialogue;
  if (argument) throw new Refusal("501 5.5.4 Syntax: DATA");
  if (hasBegun(dialogue)) throw new Refusal("503 5.5.1 Go on with BDAT");
  if (client.rcptTos.length === 0) {
    return dialogue.send("503 5.5.1 No recipient has been accepted");
  }
  const intake = new DataIntake(openMessage(dialogue));
  client.smtpState = "DATA";
  dialogue.expect(intake, () => endMessage(dialogue));
  dialogue.send("354 End the message with <CRLF>.<CRLF>");
}

/** RFC 3030 §2. Even a refused chunk is read, or it would pass for commands. */
export function bdat(dialogue: Dialogue, argument: string): void {
  const { client } = dialogue;
  const syntax = "501 5.5.4 Syntax: BDAT size [LAST]";
  const [, digits, mark = ""] = /^(\d+)(?: +(.*))?$/.exec(argument) ?? [];
  if (digits === undefined) throw new Refusal(syntax);
  const size = Number(digits);
  if (!Number.isSafeInteger(size)) {
    return dialogue.send("421 4.3.4 The chunk is too large to skip");
  }
  let refusal: string | undefined;
  if (!/^(LAST)?$/i.test(mark)) refusal = syntax;
  else if (client.rcptTos.length === 0) refusal = "503 5.5.1 Send RCPT first";
  const sink = refusal ? undefined : openMessage(dialogue);

  const finish = () => {
    if (sink && mark) return endMessage(dialogue);
    if (sink && isOversize(dialogue)) refusal = tooLarge(dialogue);
    // A message that lacks a chunk must not be completed by later ones.
    if (refusal) dialogue.reset();
    client.smtpState = "COMMAND";
    dialogue.send(refusal ?? `250 2.0.0 ${size} bytes received`);
  };
  if (size === 0) return finish();
  client.smtpState = "DATA";
  dialogue.expect(chunkIntake(size, sink), finish);
}

export function envelopeOf(client: ClientState): EnvelopeHead<Address> {
  const envelope = {
    peer: client.peer,
    greeting: client.seenGreeting,
    user: client.user,
    secure: client.secure,
    mailFrom: client.mailFrom!,
    rcptTos: client.rcptTos,
    mailOptions: client.mailOptions,
    rcptOptions: client.rcptOptions,
  };
  return client.extendedSmtp
    ? envelope
    : Object.assign(envelope, { helo: true as const });
}

function repliesFor(result: Verdict | Verdict[], count: number): Reply[] {
  const replyOf = (verdict: Verdict) =>
    replyFor(verdict, "250 2.0.0 OK", "554 5.7.1 Message refused");
  if (!Array.isArray(result)) return [replyOf(result)];
  if (result.length === count) return Array.from(result, replyOf);
  throw new TypeError(
    `processMessage gave ${result.length} replies for ${count} recipients`,
  );
}

/** Ends the transaction with one reply, or one per recipient (RFC 2033 §4.2). */
function endMessage(dialogue: Dialogue): void {
  const { client, settings } = dialogue;
  const count = client.rcptTos.length;
  const conclude = dialogue.conclude = (verdicts: Reply[]) => {
    // A stop may have given the reply already.
    if (dialogue.conclude !== conclude) return;
    dialogue.conclude = dialogue.step = undefined;
    const replies = settings.lmtp
      ? Array.from({ length: count }, (_, i) => verdicts[i] ?? verdicts[0])
      : [worstOf(verdicts)];
    if (settings.onDelivery) {
      const { messageSize: size = 0, reason } = dialogue;
      const delivery = {
        envelope: envelopeOf(client),
        size,
        replies: replies.map(({ text }) => text),
        ...reason && { reason },
      };
      dialogue.emit({ type: "delivery", delivery });
    }
    dialogue.reset();
    if (verdicts.some(({ isPositive }) => isPositive)) dialogue.errors = 0;
    for (const reply of replies) dialogue.send(reply);
  };
  if (isOversize(dialogue)) return conclude([new Reply(tooLarge(dialogue))]);
  dialogue.emit({
    type: "messageEnd",
    answer: (result) => conclude(repliesFor(result, count)),
    fail: () => conclude([LOCAL_ERROR]),
  });
}
