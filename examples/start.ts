// Runs four servers on loopback: HTTP, a mail inbox, XML-RPC and a BitTorrent tracker.
// Run: deno run --allow-net --allow-read=. --unstable-net examples/start.ts

import {
  DocXMLRPCServer,
  SimpleHTTPRequestHandler,
  ThreadingHTTPServer,
  Tracker,
  TrackerServer,
} from "@batteries/net";
import { Inbox } from "@batteries/net/inbox";

/** Opens a server on its usual port, or on a free one if that is busy. */
function open<Server>(port: number, make: (port: number) => Server): Server {
  try {
    return make(port);
  } catch (error) {
    if (error instanceof Deno.errors.AddrInUse) return make(0);
    // Windows reserves ranges of ports, and denies those.
    if (error instanceof Deno.errors.PermissionDenied) return make(0);
    throw error;
  }
}

const isWindows = Deno.build.os === "windows";
const stop = new AbortController();
const options = { signal: stop.signal };
Deno.addSignalListener("SIGINT", () => stop.abort());
Deno.addSignalListener(isWindows ? "SIGBREAK" : "SIGTERM", () => stop.abort());

const http = open(
  8000,
  (port) =>
    new ThreadingHTTPServer({ port }, SimpleHTTPRequestHandler, options),
);
const inbox = open(
  1025,
  (port) =>
    open(
      8025,
      (web) => new Inbox({ port }, { ...options, webAddress: { port: web } }),
    ),
);
const rpc = open(8080, (port) => new DocXMLRPCServer({ port }, options));
const tracker = open(
  6969,
  (port) => new TrackerServer({ port }, new Tracker(), options),
);
rpc.registerFunction((a: number, b: number) => a + b, "add");
rpc.registerIntrospectionFunctions();
rpc.registerMulticallFunctions();

const servers = [http, inbox, rpc, tracker];
const [web, mail, calls, swarm] = servers.map(({ serverAddress }) =>
  `${serverAddress.hostname}:${serverAddress.port}`
);
const call = "<methodCall><methodName>add</methodName><params>" +
  "<param><value><int>2</int></value></param>" +
  "<param><value><int>3</int></value></param></params></methodCall>";

// In PowerShell, plain `curl` may be another program, and there is no `printf`.
const curl = isWindows ? "curl.exe" : "curl";
const sendMail = `${curl} -s smtp://${mail}/localhost ` +
  "--mail-from me@example.com --mail-rcpt you@example.com";
const mailLine = isWindows
  ? `${sendMail} -H "Subject: Hi" -F "=It works."`
  : `printf 'Subject: Hi\\r\\n\\r\\nIt works.\\r\\n' | ${sendMail} -T -`;

console.log(`HTTP, serving this folder: http://${web}/
  ${curl} http://${web}/LICENSE

Mail, sent to smtp://${mail} and shown at ${inbox.url}
  ${mailLine}
  ${curl} ${inbox.url}view/latest.txt

XML-RPC: http://${calls}/RPC2
  ${curl} http://${calls}/RPC2 -d "${call}"

BitTorrent tracker: http://${swarm}/announce and udp://${swarm}/announce
  ${curl} "http://${swarm}/announce?info_hash=01234567890123456789&peer_id=-EX0001-012345678901&port=6881&left=0&compact=0"

Ctrl-C stops them.`);
await Promise.all(servers.map((server) => server.serveForever()));
