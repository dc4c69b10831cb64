// Gives the same documents and HTTP replies to Python's xmlrpc and to us.
import assert from "node:assert/strict";
import { Fault, loads, ProtocolError, ServerProxy } from "../../xmlrpc/mod.ts";
import { bytes } from "../support/client.js";
import { has, run } from "../support/process.js";
import { puppet } from "../xmlrpc/puppet.js";
import { DOCUMENTS, REPLIES, WRITERS } from "./xmlrpc_cases.js";

const PERL = "Perl declares ASCII and sends UTF-8, which Python refuses.";
const CLEAR = "Python refuses it, but it has only one meaning.";

/** Each case on which we differ from Python: what we give, and why. */
const DIFFERENCES = {
  'Python: reply("\\x1b[0m")': [
    ["\x1b[0m"],
    "Supervisor sends raw control characters in its logs.",
  ],
  'Python: reply("Zürich € да 東京 😀", "shift_jis")': [
    ["Zürich € да 東京 😀"],
    "Python reads no multi-byte encoding but Unicode's.",
  ],
  'Python: reply("Zürich € да 東京 😀", "cp437")': [
    "error",
    "Deno decodes only the encodings of the web.",
  ],
  'Perl: reply("Zürich")': [["Zürich"], PERL],
  'Perl: reply({ "東京" => ["😀", "<&>\\"\'"] })': [
    [{ 東京: ["😀", `<&>"'`] }],
    PERL,
  ],
  'Perl: reply(RPC::XML::fault->new(300, "Méthode"))': [
    "fault 300 Méthode",
    PERL,
  ],
  'Perl: RPC::XML::request->new("a.b", "Zürich", {}, [])->as_string': [[
    "a.b",
    "Zürich",
    {},
    [],
  ], PERL],
  'PHP: reply(typed("00000000T00:00:00", "datetime"))': [
    [null],
    "It is how PHP programs say that there is no date.",
  ],
  "a double that overflows": [
    "error",
    "Infinity is not the number that was sent.",
  ],
  "a boolean in words": [[true], CLEAR],
  "base64 without padding": [["bytes 41"], CLEAR],
  "base64 with a stray sign": ["error", "The data may be damaged."],
  "markup in a string": ["error", "Python drops a part of the text."],
  "a DOCTYPE": ["error", "Entities can grow past any limit."],
  "a line before the declaration": [["a"], CLEAR],
  "an empty reply": [[], CLEAR],
  "chunks without the last": ["Zürich", "A document shows its own end."],
  "two lengths that differ": ["error", "RFC 9112 §6.3 forbids choosing one."],
  "150 fields": ["Zürich", "We limit the bytes of a head, and not its fields."],
  "103 Early Hints first": [
    "Zürich",
    "RFC 9110 §15.2 has a client pass over any 1xx.",
  ],
  "gzip in capitals": [
    "Zürich",
    "A coding's name has no case (RFC 9110 §8.4.1).",
  ],
  "deflate": ["a", CLEAR],
  "Latin-1 under that charset": ["é", "Python ignores the Content-Type."],
  "a warning of PHP's first": [
    "Zürich",
    "The call has run, and its reply is whole.",
  ],
};

const PYTHON = "/usr/bin/python3";
const hasPython = has(PYTHON, "--version");

/** Prints an outcome for each line of its input, in the form that `outcomeOf` has. */
const READER = String.raw`
import base64, datetime, decimal, json, math, sys, xmlrpc.client as rpc
def plain(value):
  if isinstance(value, (list, tuple)): return [plain(item) for item in value]
  if isinstance(value, dict): return {key: plain(item) for key, item in value.items()}
  if isinstance(value, rpc.Binary): return "bytes " + value.data.hex()
  if isinstance(value, decimal.Decimal): return str(value)
  if isinstance(value, float) and not math.isfinite(value): return "number " + json.dumps(value)
  if isinstance(value, int) and abs(value) >= 2**53: return "number %d" % value
  if not isinstance(value, rpc.DateTime): return value
  try: date = datetime.datetime.fromisoformat(value.value)
  except ValueError: return value.value
  return "date %d" % date.replace(tzinfo=date.tzinfo or datetime.timezone.utc).timestamp()
for line in sys.stdin:
  try:
    if line.startswith("http:"): outcome = rpc.ServerProxy(line.strip()).a()
    else:
      params, name = rpc.loads(base64.b64decode(line))
      outcome = [name, *params] if name else params
  except rpc.Fault as fault: outcome = "fault %s %s" % (fault.faultCode, fault.faultString)
  except rpc.ProtocolError as error: outcome = "status %d" % error.errcode
  except Exception: outcome = "error"
  print(json.dumps(plain(outcome)))`;

function plain(value) {
  if (Array.isArray(value)) return value.map(plain);
  if (value instanceof Uint8Array) return `bytes ${value.toHex()}`;
  if (value instanceof Date) return `date ${value / 1000}`;
  if (
    typeof value === "bigint" || typeof value === "number" && !isFinite(value)
  ) return `number ${value}`;
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, plain(item)]),
  );
}

function outcomeOf(action) {
  return Promise.try(action).then(plain, (error) => {
    if (error instanceof Fault) {
      return `fault ${error.faultCode} ${error.faultString}`;
    }
    if (error instanceof ProtocolError && error.status > 200) {
      return `status ${error.status}`;
    }
    if (error instanceof ProtocolError || error instanceof SyntaxError) {
      return "error";
    }
    throw error;
  });
}

async function python(lines) {
  const output = await run(PYTHON, ["-c", READER], { input: lines.join("\n") });
  return output.trim().split("\n").map((line) => JSON.parse(line));
}

async function compare(t, names, ours, theirs) {
  assert.equal(theirs.length, names.length);
  for (const [i, name] of names.entries()) {
    await t.step(name, () => {
      if (!(name in DIFFERENCES)) return assert.deepEqual(ours[i], theirs[i]);
      assert.deepEqual(ours[i], DIFFERENCES[name][0]);
      assert.notDeepEqual(ours[i], theirs[i], "It is listed as a difference");
    });
  }
}

async function compareDocuments(t, names, documents) {
  const ours = documents.map((document) =>
    outcomeOf(() => {
      const { methodName, params } = loads(document);
      return methodName ? [methodName, ...params] : params;
    })
  );
  const theirs = await python(documents.map((document) => document.toBase64()));
  await compare(t, names, await Promise.all(ours), theirs);
}

for (
  const [language, { command, setup, print, cases }] of Object.entries(WRITERS)
) {
  const [program, ...flags] = command;
  Deno.test(`documents that ${language} writes are read as Python reads them`, {
    ignore: !hasPython || !has(...command, setup),
  }, async (t) => {
    const source = [setup, ...cases.map(print)].join("\n");
    const output = await run(program, [...flags, source], {
      env: { LC_ALL: "C.UTF-8" },
    });
    const documents = output.trim().split("\n").map((line) =>
      Uint8Array.fromBase64(line)
    );
    await compareDocuments(
      t,
      cases.map((code) => `${language}: ${code}`),
      documents,
    );
  });
}

Deno.test(
  "odd documents are read as Python reads them",
  { ignore: !hasPython },
  (t) =>
    compareDocuments(
      t,
      Object.keys(DOCUMENTS),
      Object.values(DOCUMENTS).map(bytes),
    ),
);

Deno.test("HTTP replies are read as Python's client reads them", {
  ignore: !hasPython,
}, async (t) => {
  using server = puppet();
  const url = `http://${server.host}/`;
  const replies = Object.values(REPLIES);
  const served = (async () => {
    for (const reply of [...replies, ...replies]) {
      await (await server.answer(reply)).client.conn.closeWrite();
    }
  })();
  const ours = [];
  for (const _ of replies) {
    using proxy = new ServerProxy(url);
    ours.push(await outcomeOf(() => proxy.call("a")));
  }
  const theirs = await python(replies.map(() => url));
  await served;
  await compare(t, Object.keys(REPLIES), ours, theirs);
});
