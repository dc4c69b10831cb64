// Basic authentication (RFC 7617).

import { Buffer } from "node:buffer";
import { isSameSecret } from "../base/secret.ts";

/** The fields of a 401. */
export const CHALLENGE = {
  "WWW-Authenticate": 'Basic realm="Restricted", charset="UTF-8"',
};

/** Whether an Authorization field holds this login. */
export function hasLogin(
  field: string | null | undefined,
  { username, password }: { username: string; password: string },
): boolean {
  const encoded = /^basic +(\S+)$/i.exec(field ?? "")?.[1] ?? "";
  const given = Buffer.from(encoded, "base64").toString();
  return isSameSecret(given, `${username}:${password}`);
}
