// HTTP and SMTP behind HAProxy, which names the client by the PROXY protocol.
import assert from "node:assert/strict";
import { needs } from "../support/capabilities.js";
import { Client } from "../support/client.js";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { batteries, has, Process, run } from "../support/process.js";

const withHaproxy = {
  ignore: !has("haproxy", "-v") || needs("wideLoopback").ignore,
};

// The client, the proxy and the server each have a loopback address of their own.
const [CLIENT, PROXY] = ["127.0.0.7", "127.0.0.2"];
const FLAGS = ["--port", 0, "--proxy-protocol", PROXY, "--log-format", "json"];

async function haproxy(dir, { port: backend }, serverOptions) {
  const port = freePort();
  const config = dir.write(
    "haproxy.cfg",
    `global
      maxconn 20
    listen front
      mode tcp
      timeout connect 10s
      timeout client 30s
      timeout server 30s
      bind 127.0.0.1:${port}
      server ours 127.0.0.1:${backend} source ${PROXY} check ${serverOptions}\n`,
  );
  const process = new Process("haproxy", ["-db", "-f", config]);
  await eventually(() =>
    Client.to({ hostname: "127.0.0.1", port })
      .then((client) => (client.conn.close(), true), () => false)
  );
  return Object.assign(process, { port });
}

const logOf = (server) =>
  server.stderr.trim().split("\n").map((line) => JSON.parse(line));

for (
  const option of [
    "send-proxy",
    "send-proxy-v2",
    "send-proxy-v2 proxy-v2-options crc32c",
  ]
) {
  Deno.test(
    `HTTPS behind HAProxy's ${option} logs the real client`,
    withHaproxy,
    async () => {
      using dir = tempDir({ "www/a.txt": "hello" });
      await using server = batteries([
        "http",
        dir.at("www"),
        "--tls",
        ...FLAGS,
      ]);
      await using proxy = await haproxy(dir, await server.address(), option);
      const url = `https://127.0.0.1:${proxy.port}/a.txt`;
      const args = ["-sSk", "--noproxy", "*", "--interface", CLIENT, url];
      assert.equal(await run("curl", args), "hello");
      await server.match(/a\.txt.*\n/);
      const lines = logOf(server).map((
        { peer, path, status },
      ) => [peer, path, status]);
      assert.deepEqual(lines, [[CLIENT, "/a.txt", 200]]);
    },
  );

  Deno.test(
    `SMTP behind HAProxy's ${option} logs the real client`,
    withHaproxy,
    async () => {
      using dir = tempDir();
      await using server = batteries([
        "smtpd",
        "--maildir",
        dir.at("mail"),
        "--tls",
        ...FLAGS,
      ]);
      await using proxy = await haproxy(dir, await server.address(), option);
      await run("swaks", [
        ..."--to b@test --from a@test --helo client.test --tls".split(" "),
        ...["--server", `127.0.0.1:${proxy.port}`, "--local-interface", CLIENT],
      ]);
      await server.match(/b@test.*\n/);
      assert.deepEqual(logOf(server).map(({ peer }) => peer), [CLIENT]);
      const [name] = dir.list("mail/new");
      assert.match(
        dir.read(`mail/new/${name}`),
        /^Received: from .*\[127\.0\.0\.7\]/m,
      );
    },
  );
}
