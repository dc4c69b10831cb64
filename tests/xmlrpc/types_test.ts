import assert from "node:assert/strict";
import { ServerProxy, SimpleXMLRPCServer } from "../../xmlrpc/mod.ts";

interface Api {
  add(a: number, b: number): number;
  text: { upper(text: string): Promise<string> };
}

Deno.test("methods and multicalls are typed by the user's interface", async () => {
  await using server = new SimpleXMLRPCServer({ port: 0 }, {
    logRequests: false,
  });
  server.registerFunction((a: number, b: number) => a + b, "add");
  server.registerFunction((text: string) => text.toUpperCase(), "text.upper");
  server.registerMulticallFunctions();
  server.serveForever();
  const url = `http://127.0.0.1:${server.serverAddress.port}`;
  using proxy = new ServerProxy<Api>(url);
  const sum: number = await proxy.methods.add(2, 3);
  const [first, second] = await proxy.multicall((api) => [
    api.add(sum, 1),
    api.text.upper("a"),
  ]);
  assert(first.status === "fulfilled" && second.status === "fulfilled");
  assert.equal(second.value.repeat(first.value), "AAAAAA");
  // @ts-expect-error: the argument has the wrong type.
  await proxy.methods.add("2", 3);
  // @ts-expect-error: there is no such method.
  await assert.rejects(proxy.methods.subtract(2, 3));
  using untyped = new ServerProxy(url);
  assert.equal(await untyped.methods.text.upper("b"), "B");
  assert.equal(
    (await untyped.multicall((api) => [api.text.upper("b")])).length,
    1,
  );
});
