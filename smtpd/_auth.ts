// AUTH (RFC 4954) with PLAIN (RFC 4616) and LOGIN.

import { Buffer } from "node:buffer";
import { isLocal } from "../_internal/base/address.ts";
import { LineIntake } from "./_intake.ts";
import { Refusal } from "./_reply.ts";
import { MAX_AUTH_LINE, type Session } from "./_session.ts";
import type { Credentials } from "./envelope.ts";

const BASE64 = /^(?:[a-z\d+/]{4})*(?:[a-z\d+/]{2}(?:==)?|[a-z\d+/]{3}=?)?$/i;

type Next = (answer: string) => void | Promise<void>;

export function offersAuth({ channel, office, settings }: Session): boolean {
  if (!office.takesLogins()) return false;
  if (channel.secure) return true;
  return !settings.requireTls &&
    (!!settings.allowInsecureAuth || isLocal(channel.peer));
}

function decode(answer: string): string {
  if (answer === "*") throw new Refusal("501 5.7.0 Login cancelled");
  if (answer.length > MAX_AUTH_LINE) {
    throw new Refusal(`500 5.5.6 The line is over ${MAX_AUTH_LINE} bytes`);
  }
  if (answer === "=") return "";
  if (BASE64.test(answer)) return Buffer.from(answer, "base64").toString();
  throw new Refusal("501 5.5.2 Expected base64");
}

function ask(session: Session, challenge: string, next: Next): void {
  const intake = new LineIntake(MAX_AUTH_LINE);
  session.expect(intake, () => next(decode(intake.line)));
  session.send(`334 ${btoa(challenge)}`);
}

/** `undefined` stands for a login that can't be right. */
async function check(
  session: Session,
  credentials: Credentials | undefined,
): Promise<void> {
  const { channel, settings } = session;
  try {
    const isRight = credentials &&
      await channel.smtpServer.authenticate(credentials, channel) === true;
    if (isRight) {
      channel.user = credentials.username;
      return session.send("235 2.7.0 Logged in");
    }
    session.send("535 5.7.8 Wrong name or password");
  } catch (error) {
    session.send("454 4.7.0 Cannot check logins now, try again later");
    await session.report(error);
  }
  if (++session.authFailures < settings.maxAuthFailures) return;
  session.send("421 4.7.0 Too many failed logins");
}

function plain(session: Session, answer: string): Promise<void> {
  const parts = answer.split("\0");
  if (parts.length !== 3) throw new Refusal("501 5.5.2 Malformed credentials");
  const [actsAs, username, password] = parts;
  const isSelf = username !== "" && (actsAs === "" || actsAs === username);
  return check(session, isSelf ? { username, password } : undefined);
}

function login(session: Session, username: string): void {
  ask(
    session,
    "Password:",
    (password) => check(session, username ? { username, password } : undefined),
  );
}

export function auth(session: Session, argument: string): void | Promise<void> {
  const { channel, office } = session;
  if (!office.takesLogins()) throw new Refusal("502 5.5.1 AUTH is not offered");
  if (!offersAuth(session)) throw new Refusal("538 5.7.11 AUTH needs TLS");
  if (!channel.extendedSmtp) throw new Refusal("503 5.5.1 Send EHLO first");
  if (channel.user !== undefined || channel.mailFrom !== null) {
    throw new Refusal("503 5.5.1 AUTH comes once, and before MAIL");
  }
  const [name, initial, extra] = argument.split(/ +/);
  if (!name || extra) {
    throw new Refusal("501 5.5.4 Syntax: AUTH mechanism [response]");
  }
  if (!/^(PLAIN|LOGIN)$/i.test(name)) {
    throw new Refusal("504 5.5.4 Use PLAIN or LOGIN");
  }
  const isPlain = name.toUpperCase() === "PLAIN";
  const next: Next = (answer) => (isPlain ? plain : login)(session, answer);
  if (initial) return next(decode(initial));
  ask(session, isPlain ? "" : "Username:", next);
}
