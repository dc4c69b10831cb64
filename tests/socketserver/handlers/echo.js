import {
  DatagramRequestHandler,
  StreamRequestHandler,
} from "../../../socketserver/mod.ts";

export class Echo extends StreamRequestHandler {
  async handle() {
    for (let line; (line = await this.rfile.readLine());) {
      await this.wfile.write(line);
    }
  }
}

export class Shout extends DatagramRequestHandler {
  async handle() {
    const text = new TextDecoder().decode(await this.rfile.readAll());
    await this.wfile.write(text.toUpperCase());
  }
}

export default Shout;
