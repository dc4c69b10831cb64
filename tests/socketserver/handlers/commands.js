// A bare specifier, so that the child needs its config.
import { StreamRequestHandler } from "@batteries/net/socketserver";

export default class Commands extends StreamRequestHandler {
  async handle() {
    for (let line; (line = await this.rfile.readLine());) {
      const reply = await this[new TextDecoder().decode(line).trim()]();
      await this.wfile.write(`${reply}\n`);
    }
  }
  pid = () => Deno.pid;
  ports = () => `${this.server.serverAddress.port} ${this.clientAddress.port}`;
  log = () => console.log("") ?? "logged";
  big = () => "x".repeat(8 << 20);
  env = () => Deno.permissions.querySync({ name: "env" }).state;
  crash = () => Deno.exit(3);
  fail = () => Promise.reject(new TypeError("no good"));
  stop = () => this.server.shutdown();
  async hang() {
    await this.wfile.write("hanging\n");
    await new Promise((resolve) => setTimeout(resolve, 60_000));
  }
}
