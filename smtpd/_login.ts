// How a relay logs in to the next server: by PLAIN, LOGIN or XOAUTH2. No I/O.

import { toBytes } from "../_internal/base/bytes.ts";

const base64 = (text: string) => toBytes(text).toBase64();

/**
 * The AUTH command, and then what to say to each of the server's challenges.
 * `secret` is a token if `isToken`, and otherwise a password.
 */
export function loginFor(
  mechanisms: string[],
  username: string,
  secret: string,
  isToken: boolean,
): string[] {
  if (isToken) {
    if (!mechanisms.includes("XOAUTH2")) {
      throw new Error("it does not offer AUTH XOAUTH2");
    }
    const response = `user=${username}\x01auth=Bearer ${secret}\x01\x01`;
    // A refusal comes as a challenge, whose answer is an empty line.
    return [`AUTH XOAUTH2 ${base64(response)}`, ""];
  }
  if (mechanisms.includes("PLAIN")) {
    const response = base64(`\0${username}\0${secret}`);
    // Some servers ignore a first response, and ask for it.
    return [`AUTH PLAIN ${response}`, response];
  }
  if (mechanisms.includes("LOGIN")) {
    return ["AUTH LOGIN", base64(username), base64(secret)];
  }
  throw new Error("it offers neither AUTH PLAIN nor AUTH LOGIN");
}

/** Text for a log. Some servers quote the line that they refuse. */
export function withoutSecrets(
  text: string,
  login: string[],
  secret: string,
): string {
  const sent = login.join(" ").replace(/^AUTH \w+/, "");
  return (secret ? text.replaceAll(secret, "...") : text)
    .replace(/[\w+/=-]{4,}/g, (word) => sent.includes(word) ? "..." : word);
}
