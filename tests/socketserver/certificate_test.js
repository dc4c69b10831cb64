import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  createPrivateKey,
  generateKeyPairSync,
  X509Certificate,
} from "node:crypto";
import { TCPServer, ThreadingTCPServer } from "../../socketserver/mod.ts";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { serve } from "../support/fixtures.js";
import { Echo } from "./handlers/echo.js";

const [tls, other] = [await makeCertificate(), await makeCertificate()];
const { cert, key } = tls;
const sec1 = createPrivateKey(key).export({ type: "sec1", format: "pem" });
const CURVE =
  "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
const both = (change) => ({ cert: change(cert), key: change(key) });

async function echoes(server, trusted) {
  using client = await (await Client.to(server)).startTls(trusted);
  return await (await client.send("x\n")).line() === "x\n";
}

Deno.test("PEM is taken as tools export it and people save it", async () => {
  const forms = {
    "openssl ecparam": { cert, key: CURVE + sec1 },
    "key first in one file": both(() => `${key}\n${cert}`),
    "certificate first in one file": both(() => `${cert}\n${key}`),
    "a chain in the wrong order": { cert: `${other.cert}\n${cert}`, key },
    "openssl pkcs12": both((pem) => `Bag Attributes\n  localKeyID: 01\n${pem}`),
    Notepad: both((pem) => `\ufeff${pem.replace(/\r?\n/g, "\r\n")}`),
    PowerShell: both((pem) =>
      Buffer.from(`\ufeff${pem}`, "utf16le").toString()
    ),
    YAML: both((pem) => pem.replace(/^/gm, "    ")),
    "a variable": both((pem) => JSON.stringify(pem)),
    "one line": both((pem) => pem.replace(/\s+/g, " ")),
    bytes: both((pem) => Buffer.from(pem)),
  };
  for (const [name, form] of Object.entries(forms)) {
    await using server = serve(new TCPServer({ port: 0 }, Echo, { tls: form }));
    assert.ok(await echoes(server, tls), name);
  }
});

Deno.test("a certificate or key that is no good gets a message that says why", () => {
  const encrypted = key.replaceAll("PRIVATE", "ENCRYPTED PRIVATE");
  const legacy = sec1.replace(
    "\n",
    "\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n",
  );
  const cases = [
    [{ cert, key: encrypted }, /key is encrypted.*openssl pkey/],
    [{ cert, key: legacy }, /key is encrypted/],
    [
      { cert: new X509Certificate(cert).raw.toString(), key },
      /cert is binary \(DER/,
    ],
    [{
      cert,
      key: createPrivateKey(key).export({ type: "pkcs8", format: "der" }),
    }, /key is binary \(DER/],
    [{ cert: key, key: cert }, /swapped/],
    [{ cert, key: other.key }, /not the certificate's/],
    [{ cert, key: cert }, /key has no private key, only "CERTIFICATE"/],
    [{ cert: cert.slice(0, 200), key }, /cert is cut short/],
    [{ cert: "cert.pem", key: "key.pem" }, /the text of a PEM file/],
    [{ cert }, /key is empty/],
    [{
      cert,
      key: generateKeyPairSync("ec", { namedCurve: "secp256k1" }).privateKey
        .export({ type: "pkcs8", format: "pem" }),
    }, /key of type secp256k1/],
  ];
  for (const [bad, reason] of cases) {
    assert.throws(() => new TCPServer({ port: 0 }, Echo, { tls: bad }), reason);
  }
});

Deno.test("a certificate can be replaced while connections stay, but not by a bad one", async () => {
  await using server = serve(
    new ThreadingTCPServer({ port: 0 }, Echo, { tls }),
  );
  using early = await (await Client.to(server)).startTls(tls);
  server.replaceCertificate(other);
  assert.throws(
    () => server.replaceCertificate({ cert, key: other.key }),
    /Invalid TLS/,
  );
  assert.ok(await echoes(server, other));
  assert.equal(await (await early.send("x\n")).line(), "x\n");

  await using plain = new TCPServer({ port: 0 }, Echo);
  assert.throws(() => plain.replaceCertificate(tls), /has none/);
});
