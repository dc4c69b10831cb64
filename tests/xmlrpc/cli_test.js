import assert from "node:assert/strict";
import { tempDir } from "../support/fixtures.js";
import { batteries } from "../support/process.js";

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
  assert.equal((await server.stop()).code, 0);
});
