// A self-signed certificate for localhost (RFC 5280 §4.1). Deno has no way to
// make one, and the libraries that do would bring every user many packages.

import { concat, toBytes } from "../base/bytes.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import type { TlsOptions } from "../socket/options.ts";

const DAY = 86_400_000;

/** One DER value (X.690 §8.1) of under 64 KiB. */
function der(tag: number, ...parts: Uint8Array[]): Uint8Array {
  const content = concat(parts);
  const size = content.length;
  const length = size < 128
    ? [size]
    : size < 256
    ? [0x81, size]
    : [0x82, size >> 8, size];
  return concat([Uint8Array.of(tag, ...length), content]);
}

const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts);
const integer = (...bytes: number[]) => der(0x02, Uint8Array.from(bytes));
const objectId = (hex: string) => der(0x06, Uint8Array.fromHex(hex));
const extension = (id: string, value: Uint8Array) =>
  sequence(objectId(id), der(0x04, value));

/** UTCTime up to 2049, and GeneralizedTime after (RFC 5280 §4.1.2.5). */
function time(ms: number): Uint8Array {
  const text = new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, "");
  return text < "2050"
    ? der(0x17, toBytes(text.slice(2)))
    : der(0x18, toBytes(text));
}

const ECDSA_WITH_SHA256 = "2a8648ce3d040302";
const COMMON_NAME = "550403";
const SUBJECT_ALT_NAME = "551d11";
const BASIC_CONSTRAINTS = "551d13";
const EXTENDED_KEY_USAGE = "551d25";
const SERVER_AUTH = "2b06010505070301";

/** Good for a year, for `localhost`, `127.0.0.1` and `::1`. */
export function makeThrowawayCertificate(): TlsOptions {
  const { generateKeyPairSync, sign } = getBuiltinModule("node:crypto");
  const { publicKey, privateKey } = generateKeyPairSync("ec", {
    namedCurve: "P-256",
  });
  const algorithm = sequence(objectId(ECDSA_WITH_SHA256));
  const localhost = toBytes("localhost");
  const name = sequence(
    der(0x31, sequence(objectId(COMMON_NAME), der(0x0c, localhost))),
  );
  const names = sequence(
    der(0x82, localhost),
    der(0x87, Uint8Array.of(127, 0, 0, 1)),
    der(0x87, Uint8Array.fromHex("1".padStart(32, "0"))),
  );
  const version3 = der(0xa0, integer(2));
  const serial = integer(1, ...crypto.getRandomValues(new Uint8Array(15)));
  const validity = sequence(
    time(Date.now() - DAY),
    time(Date.now() + 365 * DAY),
  );
  const extensions = sequence(
    extension(SUBJECT_ALT_NAME, names),
    extension(BASIC_CONSTRAINTS, sequence()),
    extension(EXTENDED_KEY_USAGE, sequence(objectId(SERVER_AUTH))),
  );
  const body = sequence(
    version3,
    serial,
    algorithm,
    name,
    validity,
    name,
    publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, extensions),
  );
  const signature = der(
    0x03,
    Uint8Array.of(0),
    sign("sha256", body, privateKey),
  );
  const lines = sequence(body, algorithm, signature).toBase64()
    .replace(/.{1,64}/g, "$&\n");
  return {
    cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`,
    key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}
