import {
  assert,
  assertEquals,
  assertMatch,
  assertStringIncludes,
} from "@std/assert";
import { TextLineStream } from "@std/streams";
import { MailCatcher } from "../../smtpd/catcher.ts";
import { StreamRequestHandler, TCPServer } from "../../socketserver/mod.ts";
import { exchange } from "../support/client.js";
import { example, flagsOf } from "../support/examples.js";
import { serve } from "../support/fixtures.js";
import { SmtpClient } from "../support/smtp.js";

/** The examples run under this suite's own Deno arguments, such as an import map. */
const start = (name, args) =>
  example(name, args, { flags: [...Deno.args, ...flagsOf(name)] });

Deno.test("route and serveDir mount on a server that parseArgs configured", async () => {
  await using server = start("std/site.ts", ["--port=0"]);
  const site = `http://127.0.0.1:${(await server.address()).port}`;
  assertEquals(await (await fetch(`${site}/hello/ada`)).text(), "Hello, ada\n");
  const part = await fetch(`${site}/LICENSE`, {
    headers: { Range: "bytes=0-2" },
  });
  assertEquals([part.status, await part.text()], [206, "MIT"]);
  const headers = { "If-None-Match": part.headers.get("etag") };
  assertEquals((await fetch(`${site}/LICENSE`, { headers })).status, 304);
});

Deno.test("TextLineStream reads a pipeline", async () => {
  await using server = start("std/lines.ts", [0]);
  assertEquals(await exchange(await server.address(), "b\na\n"), "1 a\n2 b\n");
});

Deno.test("TextLineStream reads rfile, and the reply still goes out", async () => {
  class Joiner extends StreamRequestHandler {
    async handle() {
      const lines = this.rfile.readable
        .pipeThrough(new TextDecoderStream()).pipeThrough(new TextLineStream());
      await this.wfile.write((await Array.fromAsync(lines)).join("+"));
    }
  }
  await using server = serve(new TCPServer({ port: 0 }, Joiner));
  assertEquals(await exchange(server, "a\r\nb\nc"), "a+b+c");
});

Deno.test("@std/assert checks caught mail", async () => {
  await using catcher = new MailCatcher();
  using client = await SmtpClient.to(catcher);
  await client.deliver("Subject: Welcome\r\n\r\nYour code is 1234.\r\n");
  const mail = await catcher.next({ to: "to@test" });
  assertMatch(mail.subject, /^Welcome$/);
  assertStringIncludes(mail.text, "1234");
  assert(mail.attachments.length === 0);
});
