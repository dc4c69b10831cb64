import { SimpleXMLRPCServer } from "@batteries/net/xmlrpc";

const server = new SimpleXMLRPCServer({ port: Number(Deno.args[0]) }, {
  logRequests: false,
});
server.registerFunction((a: number, b: number) => a + b, "add");
server.registerFunction((value: unknown) => value, "echo");
await server.serveForever();
