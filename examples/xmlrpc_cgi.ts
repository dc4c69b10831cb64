// Answers one call as a CGI script: from standard input to standard output.
// Run: deno run --allow-env examples/xmlrpc_cgi.ts

import { CGIXMLRPCRequestHandler } from "@batteries/net/xmlrpc";

const handler = new CGIXMLRPCRequestHandler();
handler.registerFunction(Math.pow);
handler.registerIntrospectionFunctions();
await handler.handleRequest();
