// Serves two functions and an object's method, for xmlrpc_client.ts.
// Run: deno run --allow-net examples/xmlrpc_server.ts [PORT]

import { Fault, SimpleXMLRPCServer } from "@batteries/net/xmlrpc";

class Division {
  div(dividend: number, divisor: number): number {
    if (divisor === 0) throw new Fault(1, "Division by zero");
    return Math.floor(dividend / divisor);
  }
}

const server = new SimpleXMLRPCServer({ port: Number(Deno.args[0] ?? 8000) });
server.registerFunction(Math.pow);
server.registerFunction((a: number, b: number) => a + b, "add");
server.registerInstance(new Division());
server.registerIntrospectionFunctions();
server.registerMulticallFunctions();
console.log(`http://127.0.0.1:${server.serverPort}/RPC2`);
await server.serveForever();
