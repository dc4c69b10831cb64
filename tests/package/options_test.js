import assert from "node:assert/strict";
import { Inbox } from "../../inbox/mod.ts";
import * as net from "../../mod.ts";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { needs } from "../support/capabilities.js";
import { captureConsole, tempDir } from "../support/fixtures.js";

const SERVERS = Object.entries({ ...net, Inbox, MailCatcher })
  .filter(([, value]) =>
    value.prototype?.serveForever && value !== net.BaseServer
  );

/** Makes any server, with these options beside those that it can't do without. */
function make(name, Server, dir, options) {
  const address = name.startsWith("Unix")
    ? { path: dir.at("socket") }
    : { port: 0 };
  const handler = name.startsWith("Forking")
    ? new URL("../socketserver/handlers/echo.js", import.meta.url)
    : net.BaseRequestHandler;
  const upstream = { remoteAddress: { port: 1 } };
  const needed = {
    MaildirServer: { directory: dir.at("mail") },
    PureProxy: upstream,
    MailmanProxy: {
      ...upstream,
      lists: ["a@a.test"],
      lmtpAddress: { port: 1 },
    },
  }[name];
  const takesHandler = Server.prototype instanceof net.BaseServer &&
    !name.includes("XMLRPC");
  const second = {
    RawServer: [new net.HTTPHandler(new net.Tracker())],
    TrackerServer: [new net.Tracker()],
  }[name] ?? (takesHandler ? [handler] : []);
  return new Server(address, ...second, { ...needed, ...options });
}

for (const [name, Server] of SERVERS) {
  const system = /^(Unix|Forking)/.test(name) ? needs("unixSockets") : {};
  Deno.test(
    `${name} refuses a stray protection, warns of a slip, and takes long durations`,
    system,
    async () => {
      using dir = tempDir();
      using printed = captureConsole();
      assert.throws(
        () => make(name, Server, dir, { certFile: "a.pem" }),
        /Cannot use certFile/,
      );
      assert.throws(
        () => make(name, Server, dir, { drainTimeout: -1 }),
        /Invalid drainTimeout/,
      );
      // A warning is given once, so each server gets a slip of its own.
      const slip = `drainTimeout${SERVERS.findIndex(([one]) => one === name)}`;
      await using _server = make(name, Server, dir, {
        drainTimeout: Infinity,
        [slip]: 1,
        ownColour: "red",
      });
      assert.equal(printed.all.length, 1, printed.all.join("\n"));
      assert.match(printed.all[0], /did you mean drainTimeout/);
    },
  );
}
