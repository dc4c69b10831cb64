// Calls the methods of xmlrpc_server.ts, with types.
// Run: deno run --allow-net examples/xmlrpc_client.ts [URL]

import { ServerProxy } from "@batteries/net/xmlrpc";

interface Arithmetic {
  add(a: number, b: number): number;
  pow(base: number, exponent: number): number;
  div(dividend: number, divisor: number): number;
  system: { listMethods(): string[] };
}

using proxy = new ServerProxy<Arithmetic>(
  Deno.args[0] ?? "http://127.0.0.1:8000",
);
console.log(await proxy.methods.pow(2, 3), await proxy.methods.add(2, 3));
console.log((await proxy.methods.system.listMethods()).join(" "));

for (
  const result of await proxy.multicall((api) => [api.div(7, 2), api.div(7, 0)])
) {
  console.log(
    result.status === "fulfilled" ? result.value : result.reason.message,
  );
}
