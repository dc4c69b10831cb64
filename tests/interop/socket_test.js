// Python's client runs the same closes, half-closes, resets and handshakes against
// Node's `net` and `tls` and against us. What both ends saw must agree.

import assert from "node:assert/strict";
import { Connection } from "../../_internal/socket/connection.ts";
import { ThreadingTCPServer, tlsInfo } from "../../socketserver/mod.ts";
import { EXPIRED, issue } from "../support/certificate.js";
import { Events, ROOT, serve, tempDir } from "../support/fixtures.js";
import { has, Process, run } from "../support/process.js";

const ignore = !has("node", "--version") || !has("python3", "--version") ||
  !has("openssl", "version");

const ca = await issue("Office", { isCa: true, altNames: [] });
const own = await issue("localhost", { ca });
const wild = await issue("wild", { ca, altNames: ["*.b.test"] });

const SERVERS = {
  ...Object.fromEntries(
    ["count", "greet", "big", "halfClose"].flatMap((behaviour) => [
      [behaviour, { behaviour }],
      [`${behaviour}Tls`, { behaviour, tls: own }],
    ]),
  ),
  tell: {
    behaviour: "tell",
    tls: { ...own, otherCertificates: [wild], alpnProtocols: ["b", "a"] },
  },
  guarded: { behaviour: "tell", tls: { ...own, clientCa: ca.cert } },
};

function behaviours(say) {
  const count = async (rfile) => {
    const size = await rfile.readAll().then(
      ({ length }) => length,
      () => undefined,
    );
    say(size === undefined ? "lost" : `${size} bytes, then the end`);
    return size;
  };
  return {
    count: async ({ rfile, wfile }) => wfile.write(`${await count(rfile)}`),
    greet: ({ wfile }) => wfile.write("hello"),
    big: ({ wfile }) => wfile.write(new Uint8Array(3_000_000)),
    async halfClose({ request, rfile, wfile }) {
      await wfile.write("hello");
      await request.closeWrite();
      await count(rfile);
    },
    tell({ request, wfile }) {
      const { version, serverName, alpnProtocol, clientCertificate } = tlsInfo(
        request,
      );
      return wfile.write(
        [version, serverName, alpnProtocol, clientCertificate?.commonName]
          .join(),
      );
    },
  };
}

const READ = [["read"]];
const UPLOAD = [["send", 300_000], ["close"]];

/** Each is a name, a server, the client's script, and its TLS settings. */
const CASES = [
  ["a half-close is answered", "count", [["send", 5], ["shutdown"], ["read"]]],
  ["a half-close with no input is answered", "count", [["shutdown"], ["read"]]],
  ["a large upload and a half-close", "count", [["send", 20_000_000], [
    "shutdown",
  ], ["read"]]],
  ["an upload and a close", "count", UPLOAD],
  ["a reset is no end of input", "count", [["send", 5], ["reset"]]],
  ["input still comes after the server's half-close", "halfClose", [
    ["read"],
    ["sleep", 0.4],
    ["send", 9],
    ["close"],
  ]],
  ["a reply outlives unread input", "greet", [["send", 2_000_000], ["read"]]],
  ["a reply waits for a late reader", "greet", [["sleep", 0.5], ["read"]]],
  ["a large reply outlives a half-close", "big", [
    ["shutdown"],
    ["sleep", 0.5],
    ["read"],
  ]],
  ["a large reply outlives late input", "big", [["sleep", 0.6], ["send", 1], [
    "sleep",
    0.1,
  ], ["read"]]],
  ["a large reply outlives a heartbeat", "big", [["read", 0.6]]],
  ["TLS: a large reply outlives a heartbeat", "bigTls", [["read", 0.6]], {}],
  ["TLS: a reply outlives unread input", "greetTls", [["send", 2_000_000], [
    "read",
  ]], {}],
  ["TLS: a half-close without close_notify is answered", "countTls", [
    ["send", 5],
    ["shutdown"],
    ["read"],
  ], {}],
  ["TLS: a reset is no end of input", "countTls", [["send", 5], ["reset"]], {}],
  ["TLS: input still comes after the server's half-close", "halfCloseTls", [
    ["read"],
    ["send", 9],
    ["shutdown"],
  ], {}],
  ["TLS 1.2: an upload and a close", "countTls", UPLOAD, {
    version: "TLSv1_2",
  }],
  ["TLS 1.3: a small upload and a close", "countTls", [
    ["sleep", 0.3],
    ["send", 5],
    ["sleep", 0.3],
    ["close"],
  ], {}],
  ["plain text to a TLS port", "tell", [["send", 100], ["read"]]],
  ["TLS 1.3", "tell", READ, {}],
  ["TLS 1.2", "tell", READ, { version: "TLSv1_2" }],
  ["TLS 1.1", "tell", READ, { version: "TLSv1_1" }],
  ["TLS 1.0", "tell", READ, { version: "TLSv1" }],
  ["only ChaCha20", "tell", READ, {
    version: "TLSv1_2",
    ciphers: "ECDHE+CHACHA20",
  }],
  ["only CBC", "tell", READ, {
    version: "TLSv1_2",
    ciphers: "ECDHE-ECDSA-AES128-SHA",
  }],
  ["a name that a wildcard has", "tell", READ, {
    name: "a.b.test",
    isNamed: true,
  }],
  ["a name below the wildcard", "tell", READ, {
    name: "x.a.b.test",
    isNamed: true,
  }],
  ["a name that no certificate has", "tell", READ, {
    name: "c.test",
    isNamed: true,
  }],
  ["a name in capitals", "tell", READ, { name: "A.B.TEST", isNamed: true }],
  ["ALPN takes the server's order", "tell", READ, { alpn: ["a", "b"] }],
  ["ALPN with nothing in common", "tell", READ, { alpn: ["c"] }],
  ["ALPN that the server has none of", "greetTls", READ, { alpn: ["c"] }],
  ...["ada", "stranger", "expired", "version1", undefined].flatMap((pem) =>
    ["TLSv1_2", "TLSv1_3"].map((
      version,
    ) => [`client certificate: ${pem ?? "none"}, ${version}`, "guarded", READ, {
      pem,
      version,
    }])
  ),
];

/** What we give where Node gives something else, and why. */
const DIFFERENCES = {
  // Node's unread session tickets turn the client's close into a reset.
  "TLS 1.3: a small upload and a close": ["5 bytes, then the end"],
  // Node loses the input that follows its own half-close.
  "TLS: input still comes after the server's half-close": [
    "hello",
    "9 bytes, then the end",
  ],
  // Deno's TLS has only AEAD ciphers.
  "only CBC": [""],
  // Names are compared in any case (RFC 6066 §3), and Node's addContext doesn't.
  "a name in capitals": ["wild", "TLSv1.3,a.b.test,,"],
  // Deno checks no signature of a version 1 certificate, so none is let in.
  "client certificate: version1, TLSv1_2": [""],
  "client certificate: version1, TLSv1_3": [""],
};

/** A certificate as `openssl x509 -req` makes it when given no extension. */
async function version1(dir, name, signer) {
  dir.write("signer.pem", `${signer.cert}\n${signer.key}`);
  const openssl = (line) => run("openssl", line.split(" "), { cwd: dir.path });
  await openssl(
    `req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout v1.key -out v1.csr`,
  );
  const cert = await openssl(
    "x509 -req -in v1.csr -CA signer.pem -set_serial 1",
  );
  assert.match(
    await run("openssl", ["x509", "-text"], { input: cert }),
    /Version: 1 /,
  );
  return { cert, key: dir.read("v1.key") };
}

Deno.test(
  "sockets and handshakes end as they do under Node",
  { ignore },
  async (t) => {
    using dir = tempDir({ ca: ca.cert });
    const clients = {
      ada: await issue("ada", { ca }),
      stranger: await issue("ada", {
        ca: await issue("Office", { isCa: true }),
      }),
      expired: await issue("ada", { ca, ...EXPIRED }),
      version1: await version1(dir, "ada", ca),
    };
    for (const [name, { cert, key }] of Object.entries(clients)) {
      dir.write(
        name,
        `${cert}\n${key}`,
      );
    }
    await using node = new Process("node", [
      `${ROOT}tests/interop/socket_servers.cjs`,
    ], { input: JSON.stringify(SERVERS) });
    const ports = JSON.parse((await node.match(/^.*\n/))[0]);
    let nodeLines = 1;
    const nodeSaid = async () =>
      JSON.parse(
        (await node.match(new RegExp(`^(?:.*\\n){${nodeLines++}}(.*)\\n`)))[1],
      );

    for (const [name, serverName, script, tls] of CASES) {
      await t.step(name, async () => {
        const { behaviour, ...options } = SERVERS[serverName];
        const said = new Events();
        await using server = serve(
          new ThreadingTCPServer(
            { port: 0 },
            behaviours((seen) => said.push(seen))[behaviour],
            options,
          ),
        );
        const visit = async (port, serverSaid) => {
          const args = [
            `${ROOT}tests/interop/socket_client.py`,
            JSON.stringify([port, script, tls && { ca: "ca", ...tls }]),
          ];
          const seen = JSON.parse(
            await run("python3", args, { cwd: dir.path }),
          );
          return /count|half/.test(behaviour)
            ? [...seen, await serverSaid()]
            : seen;
        };
        const [theirs, ours] = await Promise.all([
          visit(ports[serverName], nodeSaid),
          visit(server.serverAddress.port, () => said.next()),
        ]);
        if (name in DIFFERENCES) assert.notDeepEqual(theirs, ours);
        assert.deepEqual(ours, DIFFERENCES[name] ?? theirs);
      });
    }
  },
);

Deno.test(
  "a dial refuses a version 1 certificate, which anyone could have made",
  { ignore },
  async () => {
    using dir = tempDir();
    const forged = await version1(
      dir,
      "localhost",
      await issue("Office", { isCa: true }),
    );
    await using server = serve(
      new ThreadingTCPServer({ port: 0, ...forged }, () => {}),
    );
    const connection = new Connection(await Deno.connect(server.serverAddress));
    await assert.rejects(
      connection.dialTls({
        hostname: "localhost",
        caCerts: [ca.cert],
        caOption: "caCerts",
      }),
      /version 1/,
    );
  },
);

Deno.test(
  "a resumed session doesn't take a client past clientCa",
  { ignore },
  async () => {
    const otherCa = await issue("Elsewhere", { isCa: true });
    const eve = await issue("eve", { ca: otherCa });
    using dir = tempDir({ eve: `${eve.cert}\n${eve.key}` });
    const greet = ({ wfile }) => wfile.write("welcome");
    await using theirs = serve(
      new ThreadingTCPServer({ port: 0 }, greet, {
        tls: { ...own, clientCa: otherCa.cert },
      }),
    );
    await using ours = serve(
      new ThreadingTCPServer({ port: 0 }, greet, {
        tls: { ...own, clientCa: ca.cert },
      }),
    );
    for (const version of ["-tls1_2", "-tls1_3"]) {
      const visit = async ({ serverAddress }, flag) => {
        const args =
          `s_client -ign_eof ${version} -cert eve ${flag} session -connect 127.0.0.1:${serverAddress.port}`;
        return (await new Process("openssl", args.split(" "), { cwd: dir.path })
          .done).stdout;
      };
      assert.match(await visit(theirs, "-sess_out"), /welcome/);
      assert.match(await visit(theirs, "-sess_in"), /Reused.*welcome/s);
      assert.doesNotMatch(await visit(ours, "-sess_in"), /welcome/);
    }
  },
);
