// How a relay logs in to the next server: by PLAIN, LOGIN or XOAUTH2.

import { Buffer } from "node:buffer";

/** A mechanism, and what to say to each of the server's challenges. */
export interface Login {
  command: string;
  answers: string[];
}

function base64(text: string): string {
  return Buffer.from(text).toString("base64");
}

/** `secret` is a token if `isToken`, and otherwise a password. */
export function loginFor(
  mechanisms: string[],
  username: string,
  secret: string,
  isToken: boolean,
): Login {
  if (isToken) {
    if (!mechanisms.includes("XOAUTH2")) {
      throw new Error("it does not offer AUTH XOAUTH2");
    }
    const response = base64(
      `user=${username}\x01auth=Bearer ${secret}\x01\x01`,
    );
    // A refusal comes as a challenge, whose answer is an empty line.
    return { command: `AUTH XOAUTH2 ${response}`, answers: [""] };
  }
  if (mechanisms.includes("PLAIN")) {
    const response = base64(`\0${username}\0${secret}`);
    // Some servers ignore a first response, and ask for it.
    return { command: `AUTH PLAIN ${response}`, answers: [response] };
  }
  if (mechanisms.includes("LOGIN")) {
    return { command: "AUTH LOGIN", answers: [username, secret].map(base64) };
  }
  throw new Error("it offers neither AUTH PLAIN nor AUTH LOGIN");
}

/** Text for a log. Some servers quote the line that they refuse. */
export function withoutSecrets(
  text: string,
  login: Login,
  secret: string,
): string {
  const sent = [login.command.split(" ")[2], ...login.answers].join(" ");
  return (secret ? text.replaceAll(secret, "...") : text)
    .replace(/[\w+/=-]{4,}/g, (word) => sent.includes(word) ? "..." : word);
}
