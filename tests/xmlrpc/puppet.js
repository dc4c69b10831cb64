import { dumps } from "../../xmlrpc/mod.ts";
import { Client } from "../support/client.js";
import { Events } from "../support/fixtures.js";

export const FIVE = dumps([5], { methodResponse: true });
export const ok = (fields = "", body = FIVE, status = "200 OK") =>
  `HTTP/1.1 ${status}\r\n${fields}Content-Length: ${body.length}\r\n\r\n${body}`;

/** A server that the test plays by hand. */
export function puppet(address = { hostname: "127.0.0.1", port: 0 }) {
  const listener = Deno.listen({
    transport: address.path ? "unix" : "tcp",
    ...address,
  });
  const clients = new Events();
  (async () => {
    for await (const conn of listener) clients.push(new Client(conn));
  })();
  return {
    clients,
    host: `127.0.0.1:${listener.addr.port}`,
    /** Reads a call on the next connection, or on `client`, and gives its head. */
    async answer(output, client) {
      client ??= await clients.next();
      const request = await client.until("</methodCall>\n");
      await client.send(output);
      return { client, request };
    },
    [Symbol.dispose]() {
      listener.close();
      for (const client of clients.all) client[Symbol.dispose]();
    },
  };
}
