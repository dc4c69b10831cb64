import * as fc from "fast-check";
import { SimpleXMLRPCServer } from "../../xmlrpc/mod.ts";
import { errorsOf, serve } from "./fixtures.js";

/** A running server with `add` and `echo`, its `url`, and a record of `errors`. */
export function rpcServer(options, Server = SimpleXMLRPCServer) {
  const server = new Server({ port: 0 }, { logRequests: false, ...options });
  server.registerFunction((a, b) => a + b, "add");
  server.registerFunction((value) => value, "echo");
  server.registerIntrospectionFunctions();
  server.registerMulticallFunctions();
  server.url = `http://127.0.0.1:${server.serverAddress.port}/RPC2`;
  server.errors = errorsOf(server);
  return serve(server);
}

/** Any value of the mapping whose strings are made of these characters. */
export function values(characters) {
  const string = fc.string({ unit: fc.constantFrom(...characters) });
  const second = fc.integer({ min: -62135596800, max: 253402300799 });
  return fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(null, true, false),
      string,
      fc.integer(),
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.uint8Array(),
      second.map((time) => new Date(time * 1000)),
      fc.array(tie("value"), { maxLength: 4 }),
      fc.array(fc.tuple(string, tie("value")), { maxLength: 4 })
        .map(Object.fromEntries),
    ),
  })).value;
}
