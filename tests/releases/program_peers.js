// The programs in the docs name fixed ports and other hosts. This starts the
// peers that a program expects, and points it at those and at free ports.

import { Buffer } from "node:buffer";
import {
  SimpleXMLRPCDispatcher,
  SMTPServer,
  StreamRequestHandler,
  ThreadingTCPServer,
  UnixStreamServer,
} from "../../mod.ts";
import { hasRedis, startRedis } from "../interop/redis.js";
import { freePort, serve } from "../support/fixtures.js";

const METHODS = {
  add: (a, b) => a + b,
  "supervisor.getAllProcessInfo": () => [
    { group: "web", name: "web", statename: "STOPPED" },
  ],
  "supervisor.startProcess": () => true,
  "pieces.memory.max.set": () => 0,
  download_list: () => ["hash"],
  "d.name": () => "name",
  "d.size_bytes": () => 1,
};

const dispatcher = new SimpleXMLRPCDispatcher();
for (const name in METHODS) dispatcher.registerFunction(METHODS[name], name);
dispatcher.registerIntrospectionFunctions();
dispatcher.registerMulticallFunctions();

/** Answers one XML-RPC call, which comes by HTTP or by SCGI. */
class Rpc extends StreamRequestHandler {
  async handle() {
    let request = "";
    while (!request.includes("</methodCall>")) {
      request += Buffer.from(await this.rfile.read());
    }
    const body = request.slice(request.indexOf("<?xml"));
    const call = new Request("http://peer/", { method: "POST", body });
    const start = request.startsWith("POST") ? "HTTP/1.0" : "Status:";
    await this.wfile.write(`${start} 200 OK\r\nContent-Type: text/xml\r\n\r\n`);
    await this.wfile.write(await (await dispatcher.fetch(call)).text());
  }
}

class Greeter extends StreamRequestHandler {
  handle() {
    return this.wfile.write("hello\n");
  }
}

class Upstream extends SMTPServer {
  authenticate = () => true;
  processMessage() {}
}

/** Gives `source` with addresses of this run's own, or says what it `lacks`. */
export async function withOwnAddresses(source, dir) {
  const peers = new AsyncDisposableStack();
  const start = (server) => peers.use(serve(server)).serverAddress;
  const portOf = (Handler) =>
    start(new ThreadingTCPServer({ port: 0 }, Handler)).port;
  const [REDIS, ANY_PORT] = [/redis:\/\/[\d.:]+/, /(port|Port): \d+/g];

  if (REDIS.test(source)) {
    if (!hasRedis) return Object.assign(peers, { lacks: "Redis" });
    source = source.replace(REDIS, peers.use(await startRedis()).url);
  }
  if (/XMLRPCServer\(.*ServerProxy\(/s.test(source)) {
    // It calls the server that it has just started.
    return Object.assign(peers, {
      source: source.replaceAll("8000", freePort()),
    });
  }
  source = source
    .replace(ANY_PORT, "$1: 0")
    .replace(/Deno\.serve\(\{/, "$& port: 0,")
    .replace(/connect\(\{ port: 0/, () => `connect({ port: ${portOf(Greeter)}`)
    .replace(/remoteAddress: \{.*?\}/, () => {
      const upstream = new Upstream({ port: 0 }, { map: new Map() });
      return `remoteAddress: { port: ${start(upstream).port} }`;
    })
    .replace(/(?<="(http|scgi):\/\/127\.0\.0\.1:)\d+/, () => portOf(Rpc))
    .replace(/(?<="unix:\/\/)[^"]+/, () => {
      const address = { path: dir.at("socket") };
      return start(new UnixStreamServer(address, Rpc)).path;
    });
  return Object.assign(peers, { source });
}
