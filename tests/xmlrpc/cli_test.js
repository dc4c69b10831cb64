import assert from "node:assert/strict";
import { ServerProxy } from "../../xmlrpc/mod.ts";
import { can, needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { exchange } from "../support/client.js";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";
import { ok, puppet } from "./puppet.js";

Deno.test("xmlrpc call reaches the functions of xmlrpc serve", async () => {
  using dir = tempDir({
    "api.ts": `export const list = (...items: unknown[]) => items;
      export const bytes = () => new Uint8Array([255]);
      export const _hidden = () => 1;
      export const version = 1;`,
  });
  await using server = batteries([
    "xmlrpc",
    "serve",
    dir.at("api.ts"),
    "--port",
    0,
  ]);
  const url = `http://127.0.0.1:${(await server.address()).port}`;
  const call = (...args) => batteries(["xmlrpc", "call", url, ...args]).done;
  const [list, bytes, hidden] = await Promise.all([
    call(
      "list",
      "-1",
      "--timeout",
      "5000",
      "word",
      '{"a":[null,2.5]}',
      "9007199254740993",
      "--",
      "--x",
    ),
    call("bytes"),
    call("_hidden"),
  ]);
  assert.equal(
    list.stdout.replace(/\s/g, ""),
    '[-1,"word",{"a":[null,2.5]},9007199254740993,"--x"]',
  );
  assert.equal(bytes.stdout, '"/w=="\n');
  assert.deepEqual(
    [hidden.code, hidden.stderr],
    [1, 'batteries: Fault -32601: There is no method "_hidden"\n'],
  );
  if (can("signals")) assert.equal((await server.stop()).code, 0);
});

const API = `export const add = (a: number, b: number) => a + b;
  export function broken() { throw new Error("two\\nlines"); }`;

const command = (dir, line) =>
  batteries(`xmlrpc ${line}`.split(" "), { cwd: dir.path });

Deno.test("xmlrpc serve and call take a certificate and a login", async () => {
  const { cert, key } = await makeCertificate();
  using dir = tempDir({
    "api.ts": API,
    cert,
    key,
    login: "\ufeffada:p@ss/$&\r\n",
  });
  await using server = command(
    dir,
    "serve api.ts --port 0 --tls-cert cert --tls-key key --auth-file login",
  );
  const [url] = await server.match(/https:\S+RPC2/);
  const [right, wrong] = await Promise.all([
    command(dir, `call --ca-cert cert ${url} add 2 --auth-file login -3`).done,
    command(dir, `call --ca-cert cert --auth ada:guess ${url} add 2 3`).done,
  ]);
  assert.equal(right.stdout, "-1\n");
  assert.match(wrong.stderr, /answered 401/);
});

Deno.test(
  "xmlrpc serve reloads its certificate on SIGHUP",
  needs("signals"),
  async () => {
    using dir = tempDir({ "api.ts": API, ...await makeCertificate() });
    await using server = command(
      dir,
      "serve api.ts --port 0 --tls-cert cert --tls-key key",
    );
    const [url] = await server.match(/https:\S+RPC2/);
    const renewed = await makeCertificate();
    for (const name of ["cert", "key"]) dir.write(name, renewed[name]);
    server.child.kill("SIGHUP");
    await server.match(/Reloaded/);
    using proxy = new ServerProxy(url, { caCerts: [renewed.cert] });
    assert.equal(await proxy.call("add", 1, 2), 3);
  },
);

Deno.test("xmlrpc serve logs JSON, with the client that a proxy names", async () => {
  using dir = tempDir({ "api.ts": API });
  await using server = command(
    dir,
    "serve api.ts --port 0 --log-format json --proxy-protocol 127.0.0.1",
  );
  const body = "<methodCall><methodName>broken</methodName></methodCall>";
  await exchange(
    await server.address(),
    `PROXY TCP4 192.0.2.7 192.0.2.1 1 2\r\nPOST /RPC2 HTTP/1.0\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  await server.match(/"status".*\n/);
  const [, error, request] = (server.stdout + server.stderr).trim().split("\n")
    .map((line) => JSON.parse(line));
  assert.match(error.error, /two\nlines/);
  assert.deepEqual([error.peer, request.peer, request.path, request.status], [
    "192.0.2.7",
    "192.0.2.7",
    "/RPC2",
    200,
  ]);
});

Deno.test("xmlrpc call prints what JSON lacks as text, and hints at near misses", async () => {
  using dir = tempDir();
  using server = puppet();
  const values = "<value><double>-inf</double></value><value>\xff</value>";
  const [called, module, port] = await Promise.all([
    command(dir, `call --replace-invalid-bytes http://${server.host} a`).done,
    command(dir, "api.ts").done,
    command(dir, "serve api.ts -p 1").done,
    server.answer(
      ok(
        "",
        `<methodResponse><params><param><value><array><data>${values}</data></array></value></param></params></methodResponse>`,
      ),
    ),
  ]);
  assert.deepEqual(JSON.parse(called.stdout), ["-Infinity", "\ufffd"]);
  assert.match(module.stderr, /did you mean xmlrpc serve api.ts\?/);
  assert.match(port.stderr, /did you mean --port\?/);
});
