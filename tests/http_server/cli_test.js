import assert from "node:assert/strict";
import { makeThrowawayCertificate } from "../../_internal/cli/throwaway_certificate.ts";
import { can, needs } from "../support/capabilities.js";
import { makeCertificate } from "../support/certificate.js";
import { Client } from "../support/client.js";
import { ROOT, tempDir } from "../support/fixtures.js";
import { batteries, denoRun, Process } from "../support/process.js";
import { link } from "./servers.js";
import {
  askLast,
  get,
  head,
  open,
  readChunk,
  readHead,
  readReply,
  statusOf,
} from "./wire.js";

const http = (dir, ...args) =>
  batteries(["http", 0, ...args], { cwd: dir.path });

const withOnly = (permissions, dir, ...args) =>
  new Process(
    Deno.execPath(),
    denoRun(...permissions, `${ROOT}cli.ts`, "http", 0, ...args),
    { cwd: dir.path },
  );

const ECHO = "#!/bin/sh\nprintf 'Content-Type: text/plain\\n\\n'; cat\n";

Deno.test(
  "batteries http serves the current folder on loopback, logs, and stops on Ctrl-C",
  needs("signals"),
  async () => {
    using dir = tempDir({ "a.txt": "hello", ".env": "", "cgi-bin/a": ECHO });
    await using command = http(dir);
    const address = await command.address();
    assert.equal(
      command.stdout,
      `Serving ${dir.path} on http://127.0.0.1:${address.port}/ (${
        can("sendfile") ? "with" : "without"
      } sendfile)\n`,
    );
    assert.equal((await get(address, "/a.txt")).body, "hello");
    assert.equal((await get(address, "/cgi-bin/a")).body, ECHO);
    assert.equal(await statusOf(address, "/.env"), 404);
    const { code, stderr } = await command.stop("SIGINT");
    assert.equal(code, 0);
    assert.match(stderr, /"GET \/a\.txt HTTP\/1\.1" 200/);
  },
);

Deno.test("each flag turns its option on", needs("symlinks"), async () => {
  using dir = tempDir({
    "www/index.html": "app",
    "www/.env": "dot",
    outside: "out",
  });
  link("../outside", dir.at("www/link"));
  await using command = http(
    dir,
    ..."-q -b 127.0.0.1 -d www -p HTTP/1.0 --spa --cors --dotfiles --follow-symlinks --auth u:p:q -H A:1 --header"
      .split(" "),
    "B: 2:3",
  );
  const address = await command.address();
  const login = { Authorization: `Basic ${btoa("u:p:q")}` };
  assert.equal(await statusOf(address, "/"), 401);
  const reply = await askLast(address, head("GET", "/route", login));
  assert.deepEqual(
    [
      reply.line,
      reply.body,
      reply.get("a"),
      reply.get("b"),
      reply.get("access-control-allow-origin"),
    ],
    ["HTTP/1.0 200 OK", "app", "1", "2:3", "*"],
  );
  assert.equal((await get(address, "/.env", login)).body, "dot");
  assert.equal((await get(address, "/link", login)).body, "out");
  assert.equal((await command.stop()).stderr, "");
});

Deno.test(
  "--tls-cert and --tls-key serve HTTPS, which a script is told",
  needs("posixShell"),
  async () => {
    const tls = await makeCertificate();
    using dir = tempDir({ ...tls, "cgi-bin/a": `${ECHO}printf %s "$HTTPS"` });
    await using command = http(
      dir,
      "--tls-cert",
      "cert",
      "--tls-key",
      "key",
      "--cgi",
    );
    using client = await (await Client.to(await command.address())).startTls(
      tls,
    );
    assert.match(command.stdout, / https:\/\//);
    assert.equal(
      (await readReply(await client.send(head("GET", "/cgi-bin/a")))).body,
      "on",
    );
  },
);

Deno.test(
  "a signal lets a running request finish",
  needs("signals"),
  async () => {
    using dir = tempDir({ "cgi-bin/a": ECHO });
    await using command = http(dir, "--cgi");
    const address = await command.address();
    using idle = await open(address, head("GET", "/"));
    await readReply(idle);
    using busy = await open(
      address,
      head("POST", "/cgi-bin/a", { "Content-Length": 1 }),
    );
    await readHead(busy);
    const stopped = command.stop();
    assert.equal(await idle.rest(), "");
    assert.deepEqual([
      await readChunk(await busy.send("x")),
      await readChunk(busy),
    ], ["x", ""]);
    assert.equal((await stopped).code, 0);
  },
);

/** How many sockets listen on a port, by the kernel's own table. */
function listenersOn(port) {
  const hex = port.toString(16).toUpperCase().padStart(4, "0");
  return Deno.readTextFileSync("/proc/net/tcp").split(
    `:${hex} 00000000:0000 0A`,
  ).length - 1;
}

Deno.test(
  "--workers share one port and the options, and stop together",
  needs("reusePort"),
  async () => {
    using dir = tempDir({ a: "hello" });
    await using command = http(dir, "--workers", 3, "-H", "A:1", "-q");
    const address = await command.address();
    assert.equal(listenersOn(address.port), 3);
    for (let i = 0; i < 30; i++) {
      const reply = await get(address, "/a");
      assert.deepEqual([reply.body, reply.get("a")], ["hello", "1"]);
    }
    await using second = batteries(["http", address.port, "--workers", 2], {
      cwd: dir.path,
    });
    assert.equal((await second.done).code, 1);
    const { code, stderr } = await command.stop();
    assert.deepEqual([code, stderr], [0, ""]);
  },
);

Deno.test(
  "serving needs only the network and the folder",
  needs("symlinks"),
  async () => {
    using dir = tempDir({ "www/a": "hello", outside: "" });
    link("a", dir.at("www/in"));
    link("../outside", dir.at("www/out"));
    const permissions = [
      "--allow-net=127.0.0.1",
      `--allow-read=${dir.at("www")}`,
    ];
    await using command = withOnly(permissions, dir, "-d", dir.at("www"), "-q");
    const address = await command.address();
    for (
      const [path, status] of [["/", 200], ["/a", 200], ["/in", 200], [
        "/out",
        404,
      ]]
    ) {
      assert.equal(await statusOf(address, path), status, path);
    }
    assert.equal((await command.stop()).stderr, "");
  },
);

Deno.test("--help names every flag", async () => {
  const { code, stdout } = await batteries(["http", "--help"]).done;
  assert.equal(code, 0);
  for (
    const flag
      of "bind directory protocol cgi spa cors auth header dotfiles follow-symlinks tls-cert tls-key workers quiet"
        .split(" ")
  ) assert.match(stdout, new RegExp(`--${flag} `));
});

async function assertFails(starting, expectedCode, cause) {
  await using command = starting;
  const { code, stdout, stderr } = await command.done;
  assert.match(stderr, /^batteries: [^\n]+\n$/);
  assert.match(stderr, cause);
  assert.deepEqual([code, stdout], [expectedCode, ""]);
}

Deno.test("a usage mistake exits 2, with one line that names it", async () => {
  for (
    const [args, cause] of [
      ["65536", /port "65536"/],
      ["0 extra", /"extra"/],
      ["-p 3000", /did you mean --port 3000/],
      ["0 --port 0", /port is given twice/],
      ["0 --cgi-pass-auth", /needs --cgi/],
      ["0 --cgi --cgi-interpreter php", /\.EXT=COMMAND/],
      ["0 --cgi --cgi-anywhere", /needs --cgi-interpreter/],
      ["0 --proxy /api", /--proxy.*a URL with no path/],
      ["0 --proxy api=http://127.0.0.1:1", /--proxy.*a path such as/],
      ["0 --proxy /api=http://127.0.0.1:1/v1", /--proxy.*a URL with no path/],
      ["0 --nonsense", /--nonsense/],
      ["0 --directory", /--directory/],
      ["0 -p HTTP/2", /--protocol/],
      ["0 --workers 0", /--workers/],
      ["0 --auth nobody", /USER:PASS/],
      ["0 -H Bare", /NAME:VALUE/],
      ["0 -H Content-Length:1", /--header/],
      ["0 --tls-cert a", /go together/],
    ]
  ) await assertFails(batteries(["http", ...args.split(" ")]), 2, cause);
});

Deno.test("any other failure exits 1, with one line that names it", async () => {
  using dir = tempDir({ file: "not PEM" });
  using busy = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await assertFails(
    batteries(["http", busy.addr.port]),
    1,
    new RegExp(`:${busy.addr.port}: .*(in use|10048)`),
  );
  await assertFails(http(dir, "-d", "none"), 1, /Cannot serve .*none/);
  await assertFails(http(dir, "--not-found", "404.html"), 1, /404\.html/);
  await assertFails(http(dir, "-d", "file"), 1, /not a folder/);
  await assertFails(
    http(dir, "--tls-cert", "none", "--tls-key", "none"),
    1,
    /certificate/,
  );
  await assertFails(
    http(dir, "--tls-cert", "file", "--tls-key", "file"),
    1,
    /certificate/,
  );
  await assertFails(withOnly(["--allow-read"], dir), 1, /--allow-net/);
  await assertFails(
    withOnly(["--allow-read", "--allow-net"], dir, "--cgi"),
    1,
    /--allow-run/,
  );
});

Deno.test("a folder can be an argument, and a site's flags turn its options on", async () => {
  using dir = tempDir({
    "dist/about.html": "about",
    "dist/404.html": "lost",
    login: "\ufeffu:p\r\n",
  });
  await using command = batteries(
    "http dist --port 0 --clean-urls --no-listings --not-found 404.html --auth-file login"
      .split(" "),
    { cwd: dir.path },
  );
  const address = await command.address();
  const login = { Authorization: `Basic ${btoa("u:p")}` };
  assert.equal(await statusOf(address, "/about"), 401);
  assert.equal((await get(address, "/about", login)).body, "about");
  assert.equal((await get(address, "/", login)).body, "lost");
});

Deno.test("replies say no-cache, unless -H says otherwise", async () => {
  using dir = tempDir({ "a/b": "" });
  for (
    const [args, value] of [[[], "no-cache"], [[
      "-H",
      "cache-control: max-age=9",
    ], "max-age=9"]]
  ) {
    await using command = http(dir, ...args);
    using client = await open(await command.address(), "");
    for (const path of ["/a/b", "/a", "/a/"]) {
      const reply = await readReply(await client.send(head("GET", path)));
      assert.equal(reply.get("cache-control"), value);
    }
  }
});

Deno.test("a 404 is one line of the log, in either format", async () => {
  using dir = tempDir();
  for (
    const [format, line] of [["text", /^127.*\/none.* 404 -\n$/], [
      "json",
      /^{"time".*"status":404.*}\n$/,
    ]]
  ) {
    await using command = http(dir, "--log-format", format);
    await get(await command.address(), "/none");
    await command.match(/\/none.*\n/);
    assert.match((await command.stop()).stderr, line);
  }
});

Deno.test("--cgi-interpreter runs scripts, and --quiet still says why one failed", async () => {
  using dir = tempDir({
    "cgi-bin/a.x.js":
      `console.log("Status: 200\\nCache-Control: private\\n\\n" + Deno.env.get("HTTP_AUTHORIZATION"))`,
    "cgi-bin/broken.js": "",
  });
  const interpreter = `.js="${Deno.execPath()}" run --allow-env`;
  await using command = http(
    dir,
    "-q",
    "--cgi",
    "--cgi-pass-auth",
    "--cgi-interpreter",
    interpreter,
  );
  const address = await command.address();
  const reply = await get(address, "/cgi-bin/a.x.js", { Authorization: "a" });
  assert.deepEqual([reply.body, reply.get("cache-control")], [
    "a\n",
    "private",
  ]);
  assert.equal(await statusOf(address, "/cgi-bin/broken.js"), 502);
  assert.match(
    (await command.stop()).stderr,
    /^.* \.js files are sent as text.*\n.*broken\.js: The output ended.*\n$/,
  );
});

Deno.test(
  "a log that can't be written costs no request",
  needs("linuxDevices"),
  async () => {
    using dir = tempDir({ a: "hello" });
    for (const format of ["text", "json"]) {
      await using command = new Process("/bin/sh", [
        "-c",
        'exec "$@" 2>/dev/full',
        "-",
        Deno.execPath(),
        ...denoRun("-A", `${ROOT}cli.ts`, "http", 0, "--log-format", format),
      ], { cwd: dir.path });
      const address = await command.address();
      assert.equal(await statusOf(address, "/none"), 404);
      assert.equal((await get(address, "/a")).body, "hello");
      assert.equal((await command.stop()).code, 0);
    }
  },
);

Deno.test(
  "SIGHUP gives every worker the new certificate, and drops no connection",
  needs("reusePort"),
  async () => {
    const [old, renewed] = [
      await makeCertificate(),
      makeThrowawayCertificate(),
    ];
    using dir = tempDir(old);
    await using command = http(
      dir,
      ..."-q --workers 3 --tls-cert cert --tls-key key".split(" "),
    );
    const address = await command.address();
    const statusOn = async (client) =>
      (await readReply(await client.send(head("GET", "/")))).status;
    using kept = await (await Client.to(address)).startTls(old);
    dir.write("cert", renewed.cert);
    command.child.kill("SIGHUP");
    await command.match(/Keeping the old certificate/);
    dir.write("key", renewed.key);
    command.child.kill("SIGHUP");
    await command.match(/Reloaded/);
    for (let i = 0; i < 20; i++) {
      using client = await (await Client.to(address)).startTls(renewed);
      assert.equal(await statusOn(client), 200);
    }
    assert.equal(await statusOn(kept), 200);
    assert.equal((await command.stop()).code, 0);
  },
);

Deno.test(
  "--workers says at once that it needs Linux",
  needs("windows"),
  async () => {
    using dir = tempDir();
    await assertFails(
      http(dir, "--workers", 2),
      1,
      /--workers needs Linux.*Windows/,
    );
  },
);

Deno.test(
  "the command uses sendfile only where FFI is granted, says so, and logs the bytes",
  needs("sendfile"),
  async () => {
    const size = 10_000_000;
    using dir = tempDir({ big: new Uint8Array(size) });
    const plain = ["--allow-net", "--allow-read"];
    for (
      const [permissions, args, word] of [
        [["-A"], [], "with"],
        [["-A"], ["--workers", 2], "with"],
        [["-A"], ["--no-sendfile"], "without"],
        [plain, [], "without"],
      ]
    ) {
      await using command = withOnly(
        permissions,
        dir,
        "--log-format",
        "json",
        ...args,
      );
      const address = await command.address();
      assert.ok(command.stdout.includes(`(${word} sendfile)`));
      // The kernel counts what sendfile moves, and not what is sent to a socket.
      const written = () =>
        Number(
          /wchar: (\d+)/.exec(
            Deno.readTextFileSync(`/proc/${command.child.pid}/io`),
          )[1],
        );
      const before = written();
      assert.equal((await get(address, "/big")).body.length, size);
      await command.match(/"bytes":10000000,/);
      assert.equal(written() - before > size / 2, word === "with");
    }
  },
);
