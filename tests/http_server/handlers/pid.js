import { Mirror } from "../servers.js";

export default class extends Mirror {
  do_GET() {
    return this.answer(String(Deno.pid));
  }
  logMessage() {}
}
