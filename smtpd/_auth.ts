// AUTH (RFC 4954) with PLAIN (RFC 4616) and LOGIN.

import { Buffer } from "node:buffer";
import { isLocal } from "../_internal/base/address.ts";
import { LineIntake } from "./_intake.ts";
import { Refusal } from "./_reply.ts";
import { type Dialogue, MAX_AUTH_LINE } from "./_dialogue.ts";
import type { Credentials } from "./envelope.ts";

const BASE64 = /^(?:[a-z\d+/]{4})*(?:[a-z\d+/]{2}(?:==)?|[a-z\d+/]{3}=?)?$/i;

type Next = (answer: string) => void;

export function offersAuth({ client, settings }: Dialogue): boolean {
  if (!settings.takesLogins()) return false;
  if (client.secure) return true;
  return !settings.requireTls &&
    (!!settings.allowInsecureAuth || isLocal(client.peer));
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

function ask(dialogue: Dialogue, challenge: string, next: Next): void {
  const intake = new LineIntake(MAX_AUTH_LINE);
  dialogue.expect(intake, () => next(decode(intake.line)));
  dialogue.send(`334 ${btoa(challenge)}`);
}

/** `undefined` stands for a login that can't be right. */
function check(dialogue: Dialogue, credentials: Credentials | undefined): void {
  const reject = (reply = "535 5.7.8 Wrong name or password") => {
    dialogue.send(reply);
    if (++dialogue.authFailures < dialogue.settings.maxAuthFailures) return;
    dialogue.send("421 4.7.0 Too many failed logins");
  };
  if (!credentials) return reject();
  dialogue.emit({
    type: "login",
    credentials,
    answer(isRight) {
      if (isRight !== true) return reject();
      dialogue.client.user = credentials.username;
      dialogue.send("235 2.7.0 Logged in");
    },
    fail: () => reject("454 4.7.0 Cannot check logins now, try again later"),
  });
}

function plain(dialogue: Dialogue, answer: string): void {
  const parts = answer.split("\0");
  if (parts.length !== 3) throw new Refusal("501 5.5.2 Malformed credentials");
  const [actsAs, username, password] = parts;
  const isSelf = username !== "" && (actsAs === "" || actsAs === username);
  return check(dialogue, isSelf ? { username, password } : undefined);
}

function login(dialogue: Dialogue, username: string): void {
  ask(
    dialogue,
    "Password:",
    (password) =>
      check(dialogue, username ? { username, password } : undefined),
  );
}

export function auth(dialogue: Dialogue, argument: string): void {
  const { client, settings } = dialogue;
  if (!settings.takesLogins()) {
    throw new Refusal("502 5.5.1 AUTH is not offered");
  }
  if (!offersAuth(dialogue)) throw new Refusal("538 5.7.11 AUTH needs TLS");
  if (!client.extendedSmtp) throw new Refusal("503 5.5.1 Send EHLO first");
  if (client.user !== undefined || client.mailFrom !== null) {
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
  const next: Next = (answer) => (isPlain ? plain : login)(dialogue, answer);
  if (initial) return next(decode(initial));
  ask(dialogue, isPlain ? "" : "Username:", next);
}
