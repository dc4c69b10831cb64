// AUTH (RFC 4954) with PLAIN (RFC 4616), LOGIN and CRAM-MD5 (RFC 2195).

import { Buffer } from "node:buffer";
import { isLocal } from "../_internal/base/address.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { LineIntake } from "./_intake.ts";
import { Refusal } from "./_reply.ts";
import { type Dialogue, MAX_AUTH_LINE } from "./_dialogue.ts";
import type { Credentials } from "./envelope.ts";

/** Clients get the padding wrong, which does no harm. */
const BASE64 = /^(?:[a-z\d+/]{4})*(?:[a-z\d+/]{2,3})?=*$/i;

type Next = (answer: string) => void;

function acceptsAnyLogin({ settings }: Dialogue): boolean {
  return !!settings.acceptAnyLogin && !settings.checksLogins();
}

/** The mechanisms that the client may use now. */
export function mechanismsOf(dialogue: Dialogue): string[] {
  const { client, settings } = dialogue;
  if (settings.requireTls && !client.secure) return [];
  // CRAM-MD5 hides the password, so `authenticate` could not check it.
  if (acceptsAnyLogin(dialogue)) return ["PLAIN", "LOGIN", "CRAM-MD5"];
  const isAllowed = client.secure || settings.allowInsecureAuth ||
    isLocal(client.peer);
  return isAllowed && settings.checksLogins() ? ["PLAIN", "LOGIN"] : [];
}

function decode(answer: string): string {
  if (answer === "*") throw new Refusal("501 5.7.0 Login cancelled");
  if (answer.length > MAX_AUTH_LINE) {
    throw new Refusal(`500 5.5.6 The line is over ${MAX_AUTH_LINE} bytes`);
  }
  if (BASE64.test(answer)) return Buffer.from(answer, "base64").toString();
  throw new Refusal("501 5.5.2 Expected base64");
}

function ask(dialogue: Dialogue, challenge: string, next: Next): void {
  const intake = new LineIntake(MAX_AUTH_LINE);
  dialogue.expect(intake, () => next(decode(intake.line)));
  dialogue.send(`334 ${btoa(challenge)}`);
}

function accept(dialogue: Dialogue, username: string): void {
  dialogue.client.user = username;
  dialogue.send("235 2.7.0 Logged in");
}

/** `actsAs` is the user whose rights the client asks for, if not its own. */
function check(
  dialogue: Dialogue,
  credentials: Credentials,
  actsAs = "",
): void {
  const { username } = credentials;
  if (acceptsAnyLogin(dialogue)) return accept(dialogue, username);
  const reject = (reply = "535 5.7.8 Wrong name or password") => {
    dialogue.reason = `as ${excerpt(username)}`;
    dialogue.send(reply);
    if (++dialogue.authFailures < dialogue.settings.maxAuthFailures) return;
    dialogue.send("421 4.7.0 Too many failed logins");
  };
  if (!username || actsAs && actsAs !== username) return reject();
  dialogue.emit({
    type: "login",
    credentials,
    answer: (isRight) =>
      isRight === true ? accept(dialogue, username) : reject(),
    fail: () => reject("454 4.7.0 Cannot check logins now, try again later"),
  });
}

function plain(dialogue: Dialogue, answer: string): void {
  const parts = answer.split("\0");
  if (parts.length !== 3) throw new Refusal("501 5.5.2 Malformed credentials");
  const [actsAs, username, password] = parts;
  check(dialogue, { username, password }, actsAs);
}

function login(dialogue: Dialogue, username: string): void {
  const next: Next = (password) => check(dialogue, { username, password });
  ask(dialogue, "Password:", next);
}

/** Devices log in after HELO, or straight after STARTTLS, so no EHLO is asked for. */
export function auth(dialogue: Dialogue, argument: string): void {
  const { client, settings } = dialogue;
  const mechanisms = mechanismsOf(dialogue);
  if (mechanisms.length === 0) {
    throw new Refusal(
      settings.checksLogins() || settings.acceptAnyLogin
        ? "538 5.7.11 AUTH needs TLS"
        : "502 5.5.1 AUTH is not offered",
    );
  }
  if (client.user !== undefined || client.mailFrom !== null) {
    throw new Refusal("503 5.5.1 AUTH comes once, and before MAIL");
  }
  const [name, initial, extra] = argument.split(/ +/);
  if (!name || extra) {
    throw new Refusal("501 5.5.4 Syntax: AUTH mechanism [response]");
  }
  const mechanism = name.toUpperCase();
  if (!mechanisms.includes(mechanism)) {
    throw new Refusal("504 5.5.4 Use PLAIN or LOGIN");
  }
  if (mechanism === "CRAM-MD5") {
    const next: Next = (answer) =>
      accept(dialogue, answer.replace(/ \S*$/, ""));
    return ask(dialogue, `<unchecked@${client.fqdn}>`, next);
  }
  const isPlain = mechanism === "PLAIN";
  const next: Next = (answer) => (isPlain ? plain : login)(dialogue, answer);
  if (initial) return next(decode(initial));
  ask(dialogue, isPlain ? "" : "Username:", next);
}
