// MAIL, RCPT, DATA and BDAT: one message, from its sender to the reply to it.

import type { Address } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { andThen, isThenable } from "../_internal/base/turn.ts";
import { checkCharset, optionValue, parsePath } from "./_arguments.ts";
import { ChunkIntake, DataIntake } from "./_intake.ts";
import { MessageBuffer } from "./_message_buffer.ts";
import { isPositive, Refusal, replyFor, worstOf } from "./_reply.ts";
import { LOCAL_ERROR, type Session, sessions } from "./_session.ts";
import type { Envelope, Verdict } from "./envelope.ts";

function tooLarge({ settings }: Session): string {
  return `552 5.3.4 The message is over ${settings.dataSizeLimit} bytes`;
}

function checkExtended({ channel }: Session, options: string[]): void {
  if (options.length === 0 || channel.extendedSmtp) return;
  throw new Refusal("555 5.5.4 Parameters need EHLO");
}

export function mail(session: Session, argument: string): void | Promise<void> {
  const { channel, settings } = session;
  if (!channel.seenGreeting) {
    const verb = settings.lmtp ? "LHLO" : "EHLO";
    throw new Refusal(`503 5.5.1 Send ${verb} first`);
  }
  if (channel.mailFrom !== null) {
    throw new Refusal("503 5.5.1 The sender has been given");
  }
  const { address, options } = parsePath(argument, "FROM", settings);
  checkExtended(session, options);
  checkCharset(address, options);
  if (Number(optionValue(options, "SIZE")) > settings.dataSizeLimit) {
    return session.send(tooLarge(session));
  }
  session.lastMessage = undefined;
  const verdict = channel.smtpServer.verifySender(address, channel, options);
  return andThen(verdict, (verdict) => {
    const reply = replyFor(verdict, "250 2.1.0 OK", "550 5.7.1 Sender refused");
    if (isPositive(reply)) {
      channel.mailFrom = address;
      channel.mailOptions = options;
    }
    session.send(reply);
  });
}

export function rcpt(session: Session, argument: string): void | Promise<void> {
  const { channel, settings } = session;
  if (channel.mailFrom === null) {
    // Not counted as an error: a pipelining client can't know that MAIL failed.
    return session.send("503 5.5.1 Send MAIL first");
  }
  if (session.message) throw new Refusal("503 5.5.1 The message has begun");
  const { address, options } = parsePath(argument, "TO", settings);
  checkExtended(session, options);
  checkCharset(address, channel.mailOptions);
  if (channel.rcptTos.length >= settings.maxRecipients) {
    return session.send("452 4.5.3 Too many recipients");
  }
  const verdict = channel.smtpServer.verifyRecipient(address, channel, options);
  return andThen(verdict, (verdict) => {
    const reply = replyFor(verdict, "250 2.1.5 OK", "550 5.1.1 No such user");
    if (isPositive(reply)) {
      channel.rcptTos.push(address);
      channel.rcptOptions.push(options);
    }
    session.send(reply);
  });
}

export function data(session: Session, argument: string): void {
  const { channel, settings } = session;
  if (argument) throw new Refusal("501 5.5.4 Syntax: DATA");
  if (session.message) throw new Refusal("503 5.5.1 Go on with BDAT");
  if (channel.rcptTos.length === 0) {
    return session.send("503 5.5.1 No recipient has been accepted");
  }
  session.message = new MessageBuffer(settings.dataSizeLimit);
  channel.smtpState = "DATA";
  session.expect(new DataIntake(session.message), () => deliver(session));
  session.send("354 End the message with <CRLF>.<CRLF>");
}

/** RFC 3030 §2. Even a refused chunk is read, or it would pass for commands. */
export function bdat(session: Session, argument: string): void | Promise<void> {
  const { channel, settings } = session;
  const syntax = "501 5.5.4 Syntax: BDAT size [LAST]";
  const [, digits, mark = ""] = /^(\d+)(?: +(.*))?$/.exec(argument) ?? [];
  if (digits === undefined) throw new Refusal(syntax);
  const size = Number(digits);
  if (!Number.isSafeInteger(size)) {
    return session.send("421 4.3.4 The chunk is too large to skip");
  }
  let refusal: string | undefined;
  if (!/^(LAST)?$/i.test(mark)) refusal = syntax;
  else if (channel.rcptTos.length === 0) refusal = "503 5.5.1 Send RCPT first";
  const message = refusal
    ? undefined
    : session.message ??= new MessageBuffer(settings.dataSizeLimit);

  const finish = () => {
    if (message && mark) return deliver(session);
    if (message?.isOversize) refusal = tooLarge(session);
    // A message that lacks a chunk must not be completed by later ones.
    if (refusal) session.reset();
    channel.smtpState = "COMMAND";
    session.send(refusal ?? `250 2.0.0 ${size} bytes received`);
  };
  if (size === 0) return finish();
  channel.smtpState = "DATA";
  session.expect(new ChunkIntake(size, message), finish);
}

function envelopeOf(session: Session): Envelope<Address> {
  const { channel, settings, message } = session;
  const envelope: Envelope<Address> = {
    peer: channel.peer,
    greeting: channel.seenGreeting,
    user: channel.user,
    secure: channel.secure,
    mailFrom: channel.mailFrom!,
    rcptTos: channel.rcptTos,
    mailOptions: channel.mailOptions,
    rcptOptions: channel.rcptOptions,
    data: session.lastMessage = message!.bytes(),
  };
  if (settings.decodeData) envelope.text = utf8(envelope.data);
  message!.release();
  if (settings.isProxy) sessions.set(envelope.peer, session);
  session.message = undefined;
  return envelope;
}

function repliesFor(result: Verdict | Verdict[], count: number): string[] {
  const replyOf = (verdict: Verdict) =>
    replyFor(verdict, "250 2.0.0 OK", "554 5.7.1 Message refused");
  if (!Array.isArray(result)) return [replyOf(result)];
  if (result.length === count) return Array.from(result, replyOf);
  throw new TypeError(
    `processMessage gave ${result.length} replies for ${count} recipients`,
  );
}

/** Ends the transaction with one reply, or one per recipient (RFC 2033 §4.2). */
function deliver(session: Session): void | Promise<void> {
  const { channel, settings } = session;
  const count = channel.rcptTos.length;
  const answer = (replies: string[]) => {
    session.reset();
    if (replies.some(isPositive)) session.errors = 0;
    if (!settings.lmtp) return session.send(worstOf(replies));
    for (let i = 0; i < count; i++) session.send(replies[i] ?? replies[0]);
  };
  const fail = (error: unknown) => {
    answer([LOCAL_ERROR]);
    return session.report(error);
  };
  if (session.message!.isOversize) return answer([tooLarge(session)]);
  try {
    const pending = andThen(
      channel.smtpServer.processMessage(envelopeOf(session)),
      (result) => answer(repliesFor(result, count)),
    );
    if (isThenable(pending)) return pending.catch(fail);
  } catch (error) {
    return fail(error);
  }
}
