import assert from "node:assert/strict";
import { Double, ServerProxy, SimpleXMLRPCServer } from "../../xmlrpc/mod.ts";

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

Deno.test("any name can be called untyped, and a Double stands for a number", async () => {
  await using server = new SimpleXMLRPCServer({ port: 0 }, {
    logRequests: false,
  });
  server.registerInstance({
    _dispatch: (name: string, params: unknown[]) => [name, ...params],
  });
  server.registerMulticallFunctions();
  server.serveForever();
  const url = `http://127.0.0.1:${server.serverAddress.port}`;
  using untyped = new ServerProxy(url);
  const { d } = untyped.methods;
  assert.deepEqual(
    await Promise.all([
      d.name(1),
      d.length(1),
      d.apply(1, 2, 3),
      d.call.bind(),
      untyped.methods.name.prototype(1),
    ]),
    [["d.name", 1], ["d.length", 1], ["d.apply", 1, 2, 3], ["d.call.bind"], [
      "name.prototype",
      1,
    ]],
  );
  assert.deepEqual(await untyped.multicall(({ d }) => [d.name(1, undefined)]), [
    { status: "fulfilled", value: ["d.name", 1] },
  ]);

  interface Shapes {
    move(
      by: number,
      path?: { points: number[]; at?: Date },
      mode?: 1 | 2,
    ): unknown;
  }
  using typed = new ServerProxy<Shapes>(url);
  const two = new Double(2);
  assert.deepEqual(
    await typed.methods.move(two, { points: [1, two] }, undefined),
    ["move", 2, { points: [1, 2] }],
  );
  await typed.multicall((api) => [api.move(two)]);
  // @ts-expect-error: a Double is neither 1 nor 2.
  await typed.methods.move(1, { points: [] }, two);
  // @ts-expect-error: a string is still no number.
  await typed.methods.move(1, { points: ["1"] });
});
