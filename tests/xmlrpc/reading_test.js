// What is read of documents that name the wrong encoding, hold a bad date, or are huge.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  dumps,
  Fault,
  loads,
  SimpleXMLRPCDispatcher,
} from "../../xmlrpc/mod.ts";
import { denoRun, run } from "../support/process.js";

const reply = (xml) =>
  `<methodResponse><params><param><value>${xml}</value></param></params></methodResponse>`;
const declaring = (encoding, bytes) =>
  Buffer.from(
    `<?xml version="1.0" encoding="${encoding}"?>${reply(bytes)}`,
    "latin1",
  );

Deno.test("a document that declares ASCII is read as UTF-8, or refused", () => {
  for (const name of ["us-ascii", "US-ASCII", "ascii", "ANSI_X3.4-1968"]) {
    assert.deepEqual(loads(declaring(name, "Z\xc3\xbcrich")).params, [
      "Zürich",
    ]);
    assert.throws(() => loads(declaring(name, "Z\xfcrich")), /byte 0xFC/);
  }
});

Deno.test("an encoding is known by its other names, and Latin-1 stays Latin-1", () => {
  for (
    const name of ["latin_1", "l1", "ISO_8859-1", "iso8859_1", "cp819"]
  ) {
    assert.deepEqual(
      loads(declaring(name, "\x80\xfc")).params,
      ["\x80ü"],
      name,
    );
  }
  assert.deepEqual(loads(declaring("koi8_r", "\xc4\xc1")).params, ["да"]);
  assert.deepEqual(loads(declaring("utf_8", "\xc3\xbc")).params, ["ü"]);
});

Deno.test("a date that names no moment is its text in a reply, and a fault in a call", async () => {
  const dispatcher = new SimpleXMLRPCDispatcher();
  dispatcher.registerFunction(() => "ran", "a");
  for (
    const text of [
      "-0001113TT0::0::00",
      "today",
      "20010230T00:00:00",
      "20011301T00:00:00",
      "20161231T23:59:60",
    ]
  ) {
    const date = `<dateTime.iso8601> ${text} </dateTime.iso8601>`;
    const list =
      `<array><data><value>${date}</value><value>b</value></data></array>`;
    assert.deepEqual(loads(reply(list)).params, [[text, "b"]]);
    const call = dumps([1], { methodName: "a" }).replace("<int>1</int>", date);
    const answer = await dispatcher.answerCall(call, {});
    assert.throws(() => loads(answer), { faultCode: -32600 });
  }
});

Deno.test("an integer over 64 bits is a fault in a call", async () => {
  const call = dumps([1], { methodName: "a" }).replace(">1<", `>${2n ** 63n}<`);
  const answer = await new SimpleXMLRPCDispatcher().answerCall(call, {});
  assert.throws(() => loads(answer), /over 64 bits/);
});

Deno.test("a Fault that a function returns is sent as if it had been thrown", async () => {
  const dispatcher = new SimpleXMLRPCDispatcher();
  dispatcher.registerFunction(() => new Fault(7, "No"), "a");
  const answer = await dispatcher.answerCall(
    dumps([], { methodName: "a" }),
    {},
  );
  assert.throws(() => loads(answer), { faultCode: 7, faultString: "No" });
});

Deno.test("long text is whole wherever its pieces are cut", () => {
  for (let shift = 0; shift < 6; shift++) {
    const value = "x".repeat(shift) + "😀\r\n<é".repeat(40_000);
    const xml = dumps([value], { methodResponse: true, encoding: "us-ascii" });
    const raw = reply(value.replaceAll("<", "&lt;"));
    for (const end of ["", "<!-- not plain -->"]) {
      assert.ok(loads(xml + end).params[0] === value);
      assert.ok(loads(raw + end).params[0] === value.replaceAll("\r", ""));
    }
  }
});

Deno.test("an element with very many attributes is refused", () => {
  const attributes = Array.from({ length: 101 }, (_, i) => `a${i}=""`);
  const read = (list) => loads(reply(`<int ${list.join(" ")}>1</int>`)).params;
  assert.deepEqual(read(attributes.slice(1)), [1]);
  assert.throws(() => read(attributes), /over 100 attributes/);
});

/** Runs a program with no permission, in a heap of so many megabytes. */
const inSmallHeap = (source, size = 48) =>
  run(
    Deno.execPath(),
    denoRun(`--v8-flags=--max-old-space-size=${size}`, "-"),
    {
      input: `import { dumps, loads } from "${
        import.meta.resolve("../../xmlrpc/mod.ts")
      }";
      const reply = ${reply};
      ${source}`,
    },
  );

Deno.test("a value that is kept does not keep its document", async () => {
  const kept = await inSmallHeap(`
    const kept = [];
    for (const end of ["", "<!-- not plain -->"]) {
      for (let i = 0; i < 80; i++) {
        const id = "123456789012345" + i;
        const values = [id, "<string>" + id + "</string>", id + "&lt;" + id,
          "<bigdecimal>" + id + "</bigdecimal>", "<dateTime>" + id + "</dateTime>",
          "<struct><member><name>a" + id + "</name><value/></member></struct>",
          "x".repeat(1e6)];
        const items = values.map((value) => "<value>" + value + "</value>").join("");
        kept.push(loads(reply("<array><data>" + items + "</data></array>") + end).params[0].slice(0, -1));
        kept.push(loads(dumps([values[6]], { methodName: id }) + end).methodName);
      }
    }
    console.log(kept.length);`);
  assert.equal(kept, "320\n");
});

Deno.test("text of many line ends or references is read and written in a small heap", async () => {
  const lengths = await inSmallHeap(`
    for (const [start, unit, end] of [
      ["", "a\\r\\n", ""], ["", "a&lt;", ""], ["<!---->", "a&lt;", ""], ["<![CDATA[", "]a", "]]>"],
    ]) {
      const [text] = loads(reply(start + unit.repeat(1.2e6) + end)).params;
      console.log(text.length, dumps([text]).length > text.length);
    }`);
  assert.equal(lengths, "2400000 true\n".repeat(4));
});

Deno.test("masses of tiny values are refused before they fill the heap", async () => {
  const errors = await inSmallHeap(
    `
    for (const [unit, count] of [["<value><base64/></value>", 1.39e6], ["<array><nil/></array>", 1.59e6]]) {
      try {
        loads(reply("<array><data>" + unit.repeat(count) + "</data></array>"));
      } catch (error) {
        console.log(String(error));
      }
    }`,
    256,
  );
  assert.match(errors, /^(LimitError: .* bytes of memory \(maxSize\)\n){2}$/);
});

Deno.test("a member whose name is a number takes little memory, and is like any other", async () => {
  const member = (name, value) =>
    `<member><name>${name}</name><value>${value}</value></member>`;
  const struct = `<value><struct>${member(1000, "a")}${member("1a", "b")}${
    member(1000, "c")
  }</struct></value>`;
  const last = await inSmallHeap(`
    for (const end of ["", "<!-- not plain -->"]) {
      const [list] = loads(reply("<array><data>" + "${struct}".repeat(10_000) + "</data></array>") + end).params;
      console.log(JSON.stringify(Object.getOwnPropertyDescriptors(list[9999])));
    }`);
  const plain = Object.getOwnPropertyDescriptors({ 1000: "c", "1a": "b" });
  assert.equal(last, `${JSON.stringify(plain)}\n`.repeat(2));
});
