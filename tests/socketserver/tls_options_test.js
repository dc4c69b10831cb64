import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:tls";
import { Connection } from "../../_internal/socket/connection.ts";
import { ThreadingTCPServer, tlsInfo } from "../../socketserver/mod.ts";
import { EXPIRED, issue } from "../support/certificate.js";
import { Client, text } from "../support/client.js";
import { Events, serve, tempDir } from "../support/fixtures.js";
import { needs } from "../support/capabilities.js";
import { batteries } from "../support/process.js";

const ca = await issue("Office", { isCa: true, altNames: [] });
const otherCa = await issue("Elsewhere", { isCa: true, altNames: [] });
const own = await issue("localhost", { ca });
const ada = await issue("ada", { ca });

const tell = ({ request, wfile }) =>
  wfile.write(JSON.stringify(tlsInfo(request)));
const telling = (tls) =>
  serve(new ThreadingTCPServer({ port: 0 }, tell, { tls }));

/** The name on the server's certificate, and what the server said. */
async function visit({ port }, options = {}) {
  const socket = connect({
    host: "127.0.0.1",
    port,
    rejectUnauthorized: false,
    ...options,
  });
  const seen = { said: "" };
  socket.on(
    "secureConnect",
    () => seen.shown = socket.getPeerCertificate().subject.CN,
  );
  socket.on("data", (data) => seen.said += data).on("error", () => {});
  await new Promise((resolve) => socket.on("close", resolve));
  return seen;
}

Deno.test("a client gets the certificate for its name: exact, by wildcard, or the first", async () => {
  const otherCertificates = await Promise.all([
    issue("wild", { altNames: ["*.B.test"] }),
    issue("exact", { altNames: ["a.test", "www.b.test"] }),
    issue("old.test", { altNames: [] }),
  ]);
  await using server = telling({ ...own, otherCertificates });
  const expected = {
    "a.test": "exact",
    "A.Test": "exact",
    "www.b.test": "exact",
    "mail.b.test": "wild",
    "b.test": "localhost",
    "x.y.b.test": "localhost",
    "old.test": "old.test",
    "": "localhost",
  };
  for (const [servername, name] of Object.entries(expected)) {
    assert.equal(
      (await visit(server.serverAddress, { servername })).shown,
      name,
      servername,
    );
  }
});

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  Deno.test(`clientCa lets in only those whom it has signed, under ${maxVersion}`, async () => {
    const failures = new Events();
    const onHandshakeError = ({ message }, { hostname }) =>
      failures.push(`${hostname} ${message}`);
    const otherCertificates = [await issue("b.test")];
    await using server = telling({
      ...own,
      clientCa: ca.cert,
      otherCertificates,
      onHandshakeError,
    });
    const branch = await issue("Branch", { ca, isCa: true });
    const bob = await issue("bob", { ca: branch });
    const byAda = await issue("eve", { ca: ada });
    const impostor = await issue("Office", { isCa: true, altNames: [] });
    const as = (pem, servername) =>
      visit(server.serverAddress, { ...pem, maxVersion, servername });

    const { version, clientCertificate } = JSON.parse((await as(ada)).said);
    assert.equal(version, maxVersion);
    assert.equal(clientCertificate.commonName, "ada");
    assert.equal(
      clientCertificate.fingerprint256,
      new X509Certificate(ada.cert).fingerprint256,
    );
    assert.match(
      (await as({ ...bob, cert: `${bob.cert}\n${branch.cert}` }, "b.test"))
        .said,
      /"bob"/,
    );
    const refused = [
      [{}, /certificate/],
      [await issue("ada", { ca: otherCa }), /has not signed/],
      [await issue("ada", { ca: impostor }), /has not signed/],
      [{ ...byAda, cert: `${byAda.cert}\n${ada.cert}` }, /has not signed/],
      [await issue("ada", { ca, ...EXPIRED }), /valid only from/],
    ];
    for (const servername of [undefined, "b.test"]) {
      for (const [pem, reason] of refused) {
        assert.equal((await as(pem, servername)).said, "");
        assert.match(await failures.next(), reason);
      }
    }
    assert.match(failures.all[0], /^127\.0\.0\.1 The TLS handshake failed: /);
  });
}

Deno.test("a new certificate leaves clientCa and ALPN on, and an empty clientCa is refused", async () => {
  await using server = telling({
    ...own,
    clientCa: ca.cert,
    alpnProtocols: ["b", "a"],
  });
  server.replaceCertificate(await issue("renewed"));
  assert.equal((await visit(server.serverAddress)).said, "");
  const { shown, said } = await visit(server.serverAddress, {
    ...ada,
    ALPNProtocols: ["a", "b"],
    servername: "x.test",
  });
  const { alpnProtocol, serverName } = JSON.parse(said);
  assert.deepEqual([shown, alpnProtocol, serverName], [
    "renewed",
    "b",
    "x.test",
  ]);
  assert.equal(
    (await visit(server.serverAddress, { ...ada, ALPNProtocols: ["c"] })).said,
    "",
  );
  assert.throws(() => telling({ ...own, clientCa: "" }), /clientCa is empty/);
  assert.throws(
    () => telling({ ...own, ca: ca.cert }),
    /did you mean clientCa/,
  );
  assert.throws(() => telling([own, ada]), /otherCertificates/);
});

Deno.test("startTls shows a certificate that was renewed in place", async () => {
  const tls = { ...own };
  await using server = serve(
    new ThreadingTCPServer({ port: 0 }, (handler) => handler.startTls(tls)),
  );
  assert.equal((await visit(server.serverAddress)).shown, "localhost");
  Object.assign(tls, await issue("renewed"));
  assert.equal((await visit(server.serverAddress)).shown, "renewed");
});

Deno.test("a client that is too old, or speaks no TLS, is named as such", async () => {
  const failures = new Events();
  await using server = telling({
    ...own,
    onHandshakeError: ({ message }) => failures.push(message),
  });
  const hello = `\x16\x03\x01\x00\x2d\x01\x00\x00\x29\x03\x01${
    "r".repeat(32)
  }\x00\x00\x02\x00\x2f\x01\x00`;
  (await Client.to(server))[Symbol.dispose]();
  for (
    const [input, reason] of [[hello, /only TLS 1\.0/], [
      "GET / HTTP/1.0\r\n\r\n",
      /does not speak TLS/,
    ]]
  ) {
    using client = await Client.to(server);
    await client.send(input);
    assert.match(await failures.next(), reason);
    assert.equal(await client.rest(), "");
  }
});

Deno.test("under TLS 1.3 nothing is sent before the first output, so an upload can end with a close", async () => {
  const sizes = new Events();
  const count = async ({ rfile }) =>
    sizes.push((await rfile.readAll().catch(() => [])).length);
  await using server = serve(
    new ThreadingTCPServer({ port: 0, ...own }, count),
  );
  for (let i = 0; i < 5; i++) {
    const client = await (await Client.to(server)).startTls(ca);
    await client.send(new Uint8Array(300_000));
    await client.conn.closeWrite();
    client.conn.close();
    assert.equal(await sizes.next(), 300_000);
  }
});

Deno.test(
  "the command takes several certificates and an authority, and reloads all",
  needs("signals"),
  async () => {
    const both = ({ cert, key }) => `${cert}\n${key}`;
    using dir = tempDir({
      "a.crt": own.cert,
      "a.key": own.key,
      "b.pem": both(await issue("b.test")),
      "ca.crt": ca.cert,
    });
    const flags =
      "--tls-cert a.crt --tls-key a.key --tls-cert b.pem --tls-client-ca ca.crt";
    await using command = batteries([
      "smtpd",
      "--port",
      0,
      "--implicit-tls",
      ...flags.split(" "),
    ], { cwd: dir.path });
    const { port } = await command.address();
    const shown = async (options) => {
      const socket = connect({
        host: "127.0.0.1",
        port,
        rejectUnauthorized: false,
        ...options,
      });
      await once(socket, "data");
      const { CN } = socket.getPeerCertificate().subject;
      await once(socket.destroy(), "close");
      return CN;
    };
    assert.deepEqual([
      await shown(ada),
      await shown({ ...ada, servername: "b.test" }),
    ], ["localhost", "b.test"]);
    dir.write("b.pem", both(await issue("renewed", { altNames: ["b.test"] })));
    dir.write("ca.crt", otherCa.cert);
    command.child.kill("SIGHUP");
    await command.match(/Reloaded/);
    assert.equal(
      await shown({
        ...await issue("cy", { ca: otherCa }),
        servername: "b.test",
      }),
      "renewed",
    );
    assert.equal((await visit({ port }, ada)).said, "");
    await command.match(/has not signed/);
  },
);

async function dial(tls, { hostname = "localhost", trusted = [] }) {
  await using server = telling(tls);
  const connection = new Connection(await Deno.connect(server.serverAddress));
  try {
    await connection.dialTls({
      hostname,
      caCerts: trusted.map(({ cert }) => cert),
      caOption: "caCerts",
    });
    return text(await connection.reader.readAll());
  } finally {
    await connection.end();
  }
}

Deno.test("a dial trusts a named authority or certificate, and nothing else", async () => {
  const plain = await issue("localhost", { isCa: true, altNames: [] });
  const byAddress = await issue("127.0.0.1", { isCa: true, altNames: [] });
  const expired = await issue("localhost", { isCa: true, ...EXPIRED });
  const impostor = await issue("Office", { isCa: true, altNames: [] });
  assert.match(
    await dial(own, { trusted: [otherCa, ca] }),
    /"serverName":"localhost"/,
  );
  assert.match(await dial(plain, { trusted: [plain] }), /TLSv1\.3/);
  assert.match(
    await dial(byAddress, { hostname: "127.0.0.1", trusted: [byAddress] }),
    /TLSv1\.3/,
  );
  await assert.rejects(
    dial(own, {}),
    /unknown authority.*caCerts.*DENO_TLS_CA_STORE/,
  );
  await assert.rejects(dial(plain, { trusted: [ca] }), /unknown authority/);
  await assert.rejects(
    dial(own, { hostname: "127.0.0.1", trusted: [ca] }),
    /subjectAltName=IP:127\.0\.0\.1/,
  );
  await assert.rejects(
    dial(expired, { trusted: [expired] }),
    /expired/,
  );
  await assert.rejects(
    dial(await issue("localhost", { ca, ...EXPIRED }), { trusted: [ca] }),
    /expired/,
  );
  await assert.rejects(
    dial(await issue("localhost", { ca: impostor }), { trusted: [ca] }),
    Deno.errors.InvalidData,
  );
});

Deno.test("a dial that stalls in its handshake closes its socket", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const controller = new AbortController();
  const connection = new Connection(await Deno.connect(listener.addr));
  const dialled = connection.dialTls({
    hostname: "localhost",
    caOption: "",
    signal: controller.signal,
  });
  using peer = new Client(await listener.accept());
  await peer.take(1);
  controller.abort(new Error("Too late"));
  await assert.rejects(dialled, /Too late/);
  assert.notEqual(await peer.rest(), "");
});
