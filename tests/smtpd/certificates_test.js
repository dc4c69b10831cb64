// Several certificates, client certificates and failed handshakes, by both kinds of TLS.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectPlain } from "node:net";
import { connect } from "node:tls";
import { tlsInfo } from "../../asyncore/mod.ts";
import { EXPIRED, issue } from "../support/certificate.js";
import { Events } from "../support/fixtures.js";
import { inbox, SmtpClient } from "../support/smtp.js";

const ca = await issue("ca.test", { isCa: true });
const first = await issue("a.test", { ca });
const second = await issue("*.b.test", { ca });

/** Says EHLO and MAIL under TLS. Gives the name of the certificate and the replies. */
async function visit(server, kind, options) {
  const plain = connectPlain(server.serverAddress.port, "127.0.0.1");
  await once(plain, "connect");
  if (kind === "starttls") {
    await once(plain, "data");
    plain.write("STARTTLS\r\n");
    await once(plain, "data");
  }
  const socket = connect({
    socket: plain,
    servername: "a.test",
    ca: ca.cert,
    ...options,
  });
  const outcome = { said: "" };
  socket.on("secureConnect", () => {
    outcome.name = socket.getPeerCertificate().subject.CN;
    socket.write("EHLO x\r\nMAIL FROM:<>\r\nQUIT\r\n");
  }).on("data", (data) => outcome.said += data).on("error", () => {});
  await new Promise((resolve) => socket.on("close", resolve));
  plain.destroy();
  return outcome;
}

for (const kind of ["starttls", "tls"]) {
  Deno.test(`${kind} shows the certificate for the name that is asked for`, async () => {
    await using server = inbox({
      [kind]: { ...first, otherCertificates: [second] },
    });
    assert.equal((await visit(server, kind)).name, "a.test");
    assert.equal(
      (await visit(server, kind, { servername: "mx.b.test" })).name,
      "*.b.test",
    );
  });

  Deno.test(`${kind} lets in only the authority's clients, and a hook sees who`, async () => {
    const [seen, refusals] = [[], new Events()];
    await using server = inbox({
      [kind]: { ...first, clientCa: ca.cert },
      onRefusal: (one) => refusals.push(one),
      hooks: {
        verifySender: (_, channel) => void seen.push(tlsInfo(channel.socket)),
      },
    });
    server.replaceCertificate(first);
    const strangers = [
      {},
      await issue("other"),
      await issue("old", { ca, ...EXPIRED }),
    ];
    for (const stranger of strangers) {
      assert.doesNotMatch((await visit(server, kind, stranger)).said, /250/);
      const { step, peer } = await refusals.next();
      assert.deepEqual([step, peer.hostname], ["TLS", "127.0.0.1"]);
    }
    assert.match(
      (await visit(server, kind, await issue("scanner", { ca }))).said,
      /250 2\.1\.0/,
    );
    assert.deepEqual([seen.length, refusals.all.length], [1, 3]);
    assert.match(seen[0].clientCertificate.subject, /scanner/);
  });
}

Deno.test("clientCa leaves no way round STARTTLS", async () => {
  await using server = inbox({ starttls: { ...first, clientCa: ca.cert } });
  using client = await SmtpClient.to(server);
  assert.deepEqual(await client.codes("MAIL FROM:<>"), [530]);
});
