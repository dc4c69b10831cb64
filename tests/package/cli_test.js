import assert from "node:assert/strict";
import { can } from "../support/capabilities.js";
import { ROOT, tempDir } from "../support/fixtures.js";
import { batteries, Process } from "../support/process.js";
import { SmtpClient } from "../support/smtp.js";
import { announce } from "../support/tracker.js";

/** Runs the command under a configuration that, like a user's, has no "unstable". */
function withFlags(dir, flags, args) {
  const { imports } = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`));
  const config = dir.write(
    "deno.json",
    JSON.stringify({ imports, lock: false }),
  );
  const all =
    `run -q --no-prompt --config ${config} ${flags} ${ROOT}cli.ts ${args}`;
  return new Process(Deno.execPath(), all.split(/ +/), { cwd: dir.path });
}

const FILES = {
  "api.js": "export const one = () => 1;",
  list: "",
  "index.html": "page",
};

Deno.test("every command has --help, and --version is the package's", async () => {
  for (const name of ["http", "smtpd", "inbox", "xmlrpc", "tracker"]) {
    const { code, stdout } = await batteries([name, "--help"]).done;
    assert.equal(code, 0);
    assert.match(
      stdout,
      new RegExp(`^Usage: batteries ${name}.*--quiet.*Needs --allow-net`, "s"),
    );
  }
  const { version } = JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`));
  assert.equal((await batteries(["--version"]).done).stdout, `${version}\n`);
});

Deno.test("a mistake exits 2 and a failure 1, with one line that names the cause", async () => {
  using busy = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = busy.addr;
  const cases = [
    ["", 2, /Name a command/],
    ["ftp", 2, /"ftp"/],
    ["smtpd --nonesuch", 2, /--nonesuch/],
    ["smtpd host", 2, /HOST:PORT/],
    ["smtpd -c Nonesuch", 2, /Nonesuch/],
    ["smtpd -s big", 2, /--size/],
    ["smtpd -c PureProxy --maildir x", 2, /--maildir/],
    [`smtpd :${port}`, 1, new RegExp(`127.0.0.1:${port}`)],
    ["xmlrpc", 2, /serve/],
    ["xmlrpc call nowhere m", 2, /URL/],
    ["xmlrpc serve missing.ts", 1, /missing.ts/],
    ["tracker --port 70000", 2, /70000/],
    ["tracker --trust-proxy x", 2, /--trust-proxy/],
    ["tracker --store mysql://x", 2, /--store/],
    ["tracker --store /missing/db", 1, /\/missing\/db/],
    ["tracker --allow missing", 1, /missing/],
    [`tracker --port ${port}`, 1, new RegExp(`127.0.0.1:${port}`)],
  ];
  for (const [args, expected, cause] of cases) {
    const { code, stderr } = await batteries(args.split(" ").filter(Boolean))
      .done;
    assert.equal(code, expected, args);
    assert.match(stderr, /^batteries: .*\n$/);
    assert.match(stderr, cause);
  }
});

Deno.test("each command works with the least flags, and names any that is missing", async () => {
  using dir = tempDir(FILES);
  const deliver = async (address) => {
    using client = await SmtpClient.to(address);
    assert.match(await client.deliver(""), /^250/);
  };
  const track = async (address) =>
    assert.equal(typeof await announce(address), "object");
  const commands = [
    ["http 0", "--allow-net --allow-read", async ({ port }) => {
      assert.equal(
        await (await fetch(`http://127.0.0.1:${port}`)).text(),
        "page",
      );
    }],
    ["smtpd :0", "--allow-net", deliver],
    [
      "smtpd :0 --maildir mail",
      "--allow-net --allow-read --allow-write",
      deliver,
    ],
    [
      "xmlrpc serve api.js --port 0",
      "--allow-net --allow-read",
      async ({ port }) => {
        const call = (flags) =>
          withFlags(dir, flags, `xmlrpc call http://127.0.0.1:${port} one`)
            .done;
        assert.equal((await call("--allow-net")).stdout, "1\n");
        assert.match((await call("")).stderr, /^batteries: .*--allow-net.*\n$/);
      },
    ],
    ["tracker --port 0", "--allow-net --unstable-net", track],
    [
      "tracker --port 0 --allow list --store db",
      "--allow-net --unstable-net --allow-read --allow-write",
      track,
    ],
  ];
  for (const [args, flags, check] of commands) {
    await using server = withFlags(dir, flags, `${args} -q`);
    await check(await server.address());
    const { code, stderr } = await server.stop();
    assert.equal(stderr, "");
    if (can("signals")) assert.equal(code, 0);
    for (const flag of flags.split(" ")) {
      const { code, stderr } = await withFlags(
        dir,
        flags.replace(flag, ""),
        `${args} -q`,
      ).done;
      assert.equal(code, 1, `${args} without ${flag}`);
      assert.match(stderr, new RegExp(`^batteries: .*${flag}.*\n$`));
    }
  }
});
