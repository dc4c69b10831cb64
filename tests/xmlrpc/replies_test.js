import assert from "node:assert/strict";
import { deflateSync, gzipSync } from "node:zlib";
import { dumps, Fault, ServerProxy } from "../../xmlrpc/mod.ts";
import { text } from "../support/client.js";
import { FIVE, ok, puppet } from "./puppet.js";

/** What `use` gets from a server that sends `output` and closes. */
async function outcome(output, options, use = (proxy) => proxy.call("a")) {
  using server = puppet();
  using proxy = new ServerProxy(
    `http://ada:hunter2@${server.host}/rpc`,
    options,
  );
  const [result] = await Promise.all([
    use(proxy),
    server.answer(output).then(({ client }) => client.conn.closeWrite()).catch(
      () => {},
    ),
  ]);
  return result;
}

const reply = (xml) =>
  `<methodResponse><params><param><value>${xml}</value></param></params></methodResponse>`;
const LENGTH = `Content-Length: ${FIVE.length}\r\n`;
const CHUNK = `${FIVE.length.toString(16)}\r\n${FIVE}\r\n`;
const CHUNKED = "Transfer-Encoding: chunked\r\n";
const http = (fields, body = FIVE) => `HTTP/1.1 200 OK\r\n${fields}\r\n${body}`;

Deno.test("HTTP is read as sloppy servers write it", async () => {
  for (
    const output of [
      ok("X-Note: one\r\n two\r\n\tthree\r\n"),
      http(`Content-Length:\r\n ${FIVE.length}\r\n`, `${FIVE}<methodResponse>`),
      ok(LENGTH),
      http(`Content-Length: ${FIVE.length}, ${FIVE.length}\r\n`),
      ok("X-Space : a\r\nno field\r\nBad Name: b\r\n: c\r\nX-Nul: \0\xe9\r\n"),
      http("Content-Length: unknown\r\n"),
      http("Content-Length: 9999\r\n"),
      http(`Transfer-Encoding: identity\r\n${LENGTH}`),
      http(`Content-Length: 3\r\n${CHUNKED}`, `${CHUNK}0\r\n\r\n`),
      http(CHUNKED + CHUNKED, `${CHUNK}0\r\nno trailer\r\n\r\n`),
      http(CHUNKED, `${FIVE.length.toString(16)}  \n${FIVE}\n0\n\n`),
      http(CHUNKED, CHUNK),
      `\r\n${ok()}`,
      ok("", FIVE, " 200"),
      ok("Content-Encoding: deflate\r\n", text(deflateSync(FIVE))),
      ok("Content-Encoding: UTF-8\r\n"),
    ]
  ) assert.equal(await outcome(output), 5, output);
  const error = await outcome(ok("X-Note: one\r\n  two\r\n", "", "500 No"))
    .catch((error) => error);
  assert.equal(error.headers.get("x-note"), "one two");
});

Deno.test("a reply whose end is in doubt is an error", async () => {
  const cut = FIVE.slice(0, -5);
  const cases = [
    [ok("Content-Length: 7\r\n"), /lengths differ/],
    [http(LENGTH, cut), /cut off, and may have run/],
    [http(CHUNKED, CHUNK.slice(0, -9)), /cut off, and may have run/],
    [http(CHUNKED, `3\r\n${FIVE}\r\n0\r\n\r\n`), /longer than its size/],
    [http("", cut), /no valid reply/],
    [
      ok("Content-Encoding: gzip\r\n", text(gzipSync(FIVE)).slice(0, -20)),
      /no valid reply/,
    ],
    ["HTTP/1.1 200 OK\r\nContent-", /cut off, and may have run/],
    ["\x15\x03\x03\0\x02\x02\x32", /no status line/],
    [ok("X: y\r\n".repeat(20_000)), /head is over 65536/],
    [`HTTP/1.1 200 ${"x".repeat(70_000)}`, /line is over 65536/],
  ];
  for (const [output, message] of cases) {
    await assert.rejects(outcome(output), { message });
  }
});

Deno.test("the Content-Type's charset applies to a document that names none", async () => {
  const declared = (name) => `<?xml version="1.0" encoding="${name}"?>`;
  const cases = [
    ["ISO-8859-1", reply("\xe9")],
    ['"latin1"', `<?xml version="1.0"?>${reply("\xe9")}`],
    ["windows-1252; a=b", reply("\xe9")],
    ["ISO-8859-1", `\xef\xbb\xbf${reply("\xc3\xa9")}`],
    ["ISO-8859-1", declared("UTF-8") + reply("\xc3\xa9")],
    ["UTF-8", declared("ISO-8859-1") + reply("\xe9")],
    ["us-ascii", reply("\xc3\xa9")],
    ["utf-16", reply("\xc3\xa9")],
    ["binary", reply("\xc3\xa9")],
  ];
  for (const [charset, body] of cases) {
    assert.equal(
      await outcome(ok(`Content-Type: text/xml; Charset=${charset}\r\n`, body)),
      "é",
      charset,
    );
  }
});

Deno.test("other output around one whole document is passed over", async () => {
  const warning =
    "<br />\n<b>Warning</b>:  Undefined \xff in <b>/x.php</b> & <?php<br />\n";
  const declaration = '<?xml version="1.0" encoding="ISO-8859-1"?>';
  const document = reply("\xe9");
  for (
    const body of [
      warning.repeat(50) + declaration + document,
      declaration + document + warning,
      declaration + warning + document,
      `\xef\xbb\xbf\xef\xbb\xbf${declaration}${document}\0\0`,
      `${declaration}<!DOCTYPE methodResponse>${document}`,
    ]
  ) assert.equal(await outcome(ok("", body)), "é", body);
  await assert.rejects(outcome(ok("", warning + dumps(new Fault(3, "No")))), {
    faultCode: 3,
  });
  for (
    const body of [
      warning + FIVE.slice(0, -3),
      FIVE.slice(0, -30) + warning,
      FIVE.slice(0, -30) + FIVE,
      FIVE + FIVE,
      FIVE + FIVE.slice(0, -30),
      FIVE.replace("<params>", `<params>${warning}`),
      `<!DOCTYPE a [<!ENTITY b "c">]>${reply("&b;")}`,
    ]
  ) {
    await assert.rejects(
      outcome(ok("", body)),
      { name: "ProtocolError" },
      body,
    );
  }
});

Deno.test("an invalid byte in a reply is located, or replaced on request", async () => {
  const body = `Notice\n${reply("caf\xe9.iso")}`;
  await assert.rejects(outcome(ok("", body)), {
    message: new RegExp(
      `0xE9 at offset ${body.indexOf("\xe9")} .*replaceInvalidBytes`,
    ),
  });
  assert.equal(
    await outcome(ok("", body), { replaceInvalidBytes: true }),
    "caf\ufffd.iso",
  );
});

Deno.test("a fault that comes with an HTTP error keeps its text", async () => {
  const trace = `Wrong password hunter2\n${"at line\n".repeat(5000)}`;
  const fault = dumps(new Fault(403, trace));
  for (
    const [status, output] of [
      [403, ok("", fault, "403 Forbidden")],
      [
        500,
        ok("Content-Encoding: gzip\r\n", text(gzipSync(fault)), "500 Error"),
      ],
    ]
  ) {
    const error = await outcome(output).catch((error) => error);
    assert.deepEqual([error.name, error.status], ["ProtocolError", status]);
    assert.match(error.message, /fault 403: "Wrong password \*\*\*/);
    assert.ok(error.cause instanceof Fault);
    assert.equal(error.cause.faultString, trace.replace("hunter2", "***"));
  }
  await assert.rejects(outcome(ok("", FIVE, "500 Error")), { status: 500 });
});

Deno.test("a redirect's error names its target", async () => {
  const cases = [
    [
      "https://u:p@other.test/rpc/?key=k",
      /301, a redirect to https:\/\/other.test\/rpc\/$/,
    ],
    ["rpc/", /redirect to http:\/\/127.0.0.1:\d+\/rpc\/$/],
  ];
  for (const [location, message] of cases) {
    await assert.rejects(
      outcome(ok(`Location: ${location}\r\n`, "", "301 Moved")),
      { message },
    );
  }
});

Deno.test("a multicall's shape follows from its calls and results, or from the option", async () => {
  const multicall = async (names, results, options) => {
    const body = dumps([results], { methodResponse: true });
    const outcomes = await outcome(
      ok("Server: Medusa/1.12\r\n", body),
      options,
      (proxy) =>
        proxy.multicall(() =>
          names.map((methodName) => ({ methodName, params: [] }))
        ),
    );
    return outcomes.map(({ value, reason }) => value ?? reason.faultCode);
  };
  const info = { name: "web" };
  const results = {
    "supervisor.getAllProcessInfo": [info],
    "supervisor.stopAllProcesses": [info],
    "supervisor.startProcess": [info],
    "supervisor.signalProcess": true,
    "supervisor.getProcessInfo": info,
    "supervisor.getAllConfigInfo": [],
    "supervisor.reloadConfig": [[["a"], [], []]],
    "system.methodSignature": ["string"],
  };
  const fault = { faultCode: 10, faultString: "BAD_NAME" };
  for (const [name, result] of Object.entries(results)) {
    for (const sent of [result, [result]]) {
      assert.deepEqual(await multicall([name, "x"], [sent, fault]), [
        result,
        10,
      ], name);
    }
  }
  assert.deepEqual(await multicall(["a", "b"], [["x"], 1]), [["x"], 1]);
  assert.deepEqual(await multicall(["a"], [["x"]]), ["x"]);
  assert.deepEqual(
    await multicall(["a"], [["x"]], { multicallResults: "bare" }),
    [["x"]],
  );
  const wrapped = { multicallResults: "wrapped" };
  assert.deepEqual(
    await multicall(["supervisor.startProcess"], [[info]], wrapped),
    [info],
  );
  await assert.rejects(multicall(["a"], [1], wrapped), /not wrapped/);
  assert.throws(
    () => new ServerProxy("http://127.0.0.1", { multicallResults: true }),
    /multicallResults/,
  );
});
