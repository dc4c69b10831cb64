import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { Double, dumps, Fault, LimitError, loads } from "../../xmlrpc/mod.ts";
import { SEEDED } from "../support/fixtures.js";
import { values } from "../support/xmlrpc.js";

const anyValue = values('a <>&]"\r\n\t\x7f\x85é\u2028\ufeff😀');
const reply = (xml) =>
  `<methodResponse><params><param><value>${xml}</value></param></params></methodResponse>`;
const read = (xml) => loads(reply(xml)).params[0];
const written = (value) => dumps([value]).slice(22, -25);

Deno.test("any value and any method name round-trip exactly", async () => {
  const encodings = fc.constantFrom("utf-8", "us-ascii", "iso-8859-1");
  await fc.assert(
    fc.property(fc.array(anyValue), encodings, (params, encoding) => {
      const methodName = "a<&>😀";
      const xml = dumps(params, { methodName, allowNone: true, encoding });
      const bytes = Buffer.from(xml, encoding === "utf-8" ? "utf8" : "latin1");
      assert.deepEqual(loads(bytes), { methodName, params });
    }),
    SEEDED,
  );
  const edges = [-0, 2 ** 31, 2n ** 63n - 1n, -(2n ** 63n), 5e-324, { "": "" }];
  assert.deepEqual(loads(dumps(edges)).params, edges);
  const large = new Uint8Array(5_000_000).map((_, i) => i * 7);
  assert.deepEqual(loads(dumps([large])).params, [large]);
});

Deno.test("values are written by the letter of the specification", () => {
  const cases = [
    [-(2 ** 31), "<int>-2147483648</int>"],
    [2 ** 31, "<double>2147483648.0</double>"],
    [new Double(2), "<double>2.0</double>"],
    [1.5e21, "<double>1500000000000000000000.0</double>"],
    [-1.5e-7, "<double>-0.00000015</double>"],
    [5n, "<i8>5</i8>"],
    ["a\r\n]]>", "<string>a&#13;\n]]&gt;</string>"],
    [new Date(-1), "<dateTime.iso8601>19691231T23:59:59</dateTime.iso8601>"],
    [{ absent: undefined }, "<struct></struct>"],
  ];
  for (const [value, xml] of cases) assert.equal(written(value), xml);
});

Deno.test("what can't be written is an error that says where", () => {
  const cycle = { list: [] };
  cycle.list.push(cycle);
  const cases = [
    [{ a: [1, NaN] }, /params\[1\]\.a\[1\]: NaN is not finite/],
    [{ "x y": null }, /params\[1\]\["x y"\]: null needs the allowNone/],
    [cycle, /params\[1\]\.list\[0\]: it contains itself/],
    [["\x1b"], /params\[1\]\[0\]: XML forbids the character U\+001B/],
    [{ "\ud800": 1 }, /U\+D800/],
    ["\uffff", /U\+FFFF/],
    [2n ** 63n, /64 bits/],
    [new Date(NaN), /date/],
    [new Map(), /no Map/],
    [() => {}, /no Function/],
    [Symbol(), /no Symbol/],
  ];
  for (const [value, message] of cases) {
    assert.throws(() => dumps([0, value]), { name: "TypeError", message });
  }
  assert.throws(() => dumps([], { methodName: "\0" }), /methodName/);
  assert.throws(() => dumps([1, 2], { methodResponse: true }), /one value/);
  assert.throws(() => dumps([], { encoding: "koi8-r" }), /koi8-r/);
  const shared = [1];
  assert.deepEqual(loads(dumps([[shared, shared]])).params, [[[1], [1]]]);
});

Deno.test("the dialects of real servers are read", () => {
  const date = (text) => `<dateTime.iso8601>${text}</dateTime.iso8601>`;
  const noon = new Date("2001-02-03T12:00:00Z");
  const cases = [
    ["<i8>9007199254740991</i8>", 9007199254740991],
    ["<ex:i8>9007199254740993</ex:i8>", 9007199254740993n],
    ["<ex:nil/>", null],
    ["  untyped ", "  untyped "],
    ["", ""],
    ["\n <string/>\n ", ""],
    ["<i4> +007\n</i4>", 7],
    ["<int>-0</int>", 0],
    ["<double> -1.5E+3 </double>", -1500],
    ["<double>.5</double>", 0.5],
    ["<boolean> true </boolean>", true],
    ["<string>a<![CDATA[<b>]]><!-- c -->&#x64;</string>", "a<b>d"],
    ["<base64>\nAAEC\r\n/w==\n</base64>", new Uint8Array([0, 1, 2, 255])],
    ["<string>\x1b[0m\0</string>", "\x1b[0m\0"],
    ["<array/>", []],
    ["<struct><member><value>v</value><name>k</name></member></struct>", {
      k: "v",
    }],
    [date("20010203T12:00:00"), noon],
    [date("2001-02-03T12:00:00Z"), noon],
    [date("20010203T120000"), noon],
    [date(" 2001-02-03 12:00:00 "), noon],
    [date("20010203T13:30:00+0130"), noon],
    [date("2001-02-03T07:00:00.000000-05:00"), noon],
    [date("20010203T12:00:00.25"), new Date(+noon + 250)],
    [date(""), null],
    [date("00000000T00:00:00Z"), null],
    [date("0000-00-00 00:00:00"), null],
  ];
  for (const [xml, value] of cases) assert.deepEqual(read(xml), value, xml);
});

Deno.test("a document is read in the encoding that it declares", () => {
  const document = (encoding) =>
    `<?xml version="1.0" encoding='${encoding}'?>${reply("é\x80")}`;
  const utf16 = Buffer.from(`\ufeff${document("UTF-16")}`, "utf16le");
  for (
    const input of [
      `\ufeff\n\n${document("UTF-8")}`,
      Buffer.from(`\ufeff\r\n${document("utf-8")}`),
      Buffer.from(`\n\n${document("ISO-8859-1")}`, "latin1"),
      Buffer.from(document("UTF-16")),
      utf16,
      utf16.subarray(2),
      Buffer.from(utf16).swap16(),
    ]
  ) assert.deepEqual(loads(input).params, ["é\x80"]);
  const windows = Buffer.from(document("windows-1252"), "latin1");
  assert.deepEqual(loads(windows).params, ["é€"]);
  assert.throws(() => loads(Buffer.from(document("UTF-8"), "latin1")), /utf-8/);
  assert.throws(() => loads(Buffer.from(document("nonesuch"))), /nonesuch/);
});

Deno.test("a fault reply throws its Fault, whose code may be a string", () => {
  for (const faultCode of [4, "warning -- AccessError"]) {
    assert.throws(() => loads(dumps(new Fault(faultCode, "<no>\x1b"))), {
      name: "Fault",
      faultCode,
      faultString: "<no>\ufffd",
    });
  }
});

Deno.test("a malformed value is an error, never a guess", () => {
  const bad = {
    int: ["", "1.0", "0x10", "1e3", "1 2"],
    double: ["", "1,5", "nanx", "infinit", "1e999", "0x1"],
    boolean: ["", "2"],
    base64: ["A", "AA!A"],
    string: ["<b/>", "&nbsp;", "&#0;"],
    struct: ["text", "<member><name>a</name></member>"],
    nil: ["x"],
    blob: [""],
  };
  for (const [type, texts] of Object.entries(bad)) {
    for (const text of texts) {
      assert.throws(
        () => read(`<${type}>${text}</${type}>`),
        SyntaxError,
        text,
      );
    }
  }
  for (const xml of ["<int>1</int><int>2</int>", "a<int>1</int>", "<nil/>a"]) {
    assert.throws(() => read(xml), SyntaxError);
  }
  for (const xml of ["", "<html/>", "<methodCall/>", reply("") + reply("")]) {
    assert.throws(() => loads(xml), SyntaxError);
  }
});

Deno.test("a member of any name is plain data", () => {
  const value = JSON.parse(
    '{"__proto__":{"polluted":1},"constructor":2,"then":3}',
  );
  const [back] = loads(dumps([value])).params;
  assert.deepEqual(Object.entries(back), Object.entries(value));
  assert.equal(Object.getPrototypeOf(back), Object.prototype);
  assert.equal(back.polluted, undefined);
});

Deno.test("a DOCTYPE is refused, and each limit is named", () => {
  assert.throws(
    () => loads(`<!DOCTYPE a [<!ENTITY b "c">]>${reply("&b;")}`),
    /DOCTYPE/,
  );
  const nest = (depth) => depth ? [nest(depth - 1)] : 1;
  assert.deepEqual(loads(dumps([nest(256)])).params, [nest(256)]);
  assert.throws(() => dumps([nest(257)]), /256 .*maxDepth/);
  assert.throws(() => loads(dumps([nest(257)], { maxDepth: 300 })), /maxDepth/);
  assert.throws(() => read("<array><data><value>".repeat(100_000)), LimitError);
  assert.throws(
    () => loads(reply("x"), { maxSize: 50 }),
    /50 bytes \(maxSize\)/,
  );
});

Deno.test("a mutated document gives a value or a clear error", async () => {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(30),
    fc.nat(),
    fc.nat(30),
    fc.nat(255),
  );
  await fc.assert(
    fc.property(anyValue, fc.array(edit, { maxLength: 3 }), (value, edits) => {
      let bytes = Buffer.from(
        dumps([value], { methodName: "m", allowNone: true }),
      );
      for (const [at, cut, from, copied, byte] of edits) {
        const [i, j] = [at % bytes.length, from % bytes.length];
        const insert = copied ? bytes.subarray(j, j + copied) : Buffer.of(byte);
        bytes = Buffer.concat([
          bytes.subarray(0, i),
          insert,
          bytes.subarray(i + cut),
        ]);
      }
      let result;
      try {
        result = loads(bytes).params;
      } catch (error) {
        result = error;
      }
      assert.ok(Array.isArray(result) || result instanceof SyntaxError, result);
      assert.equal(read("the next one"), "the next one");
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

Deno.test("numbers outside the specification are read without loss", () => {
  const cases = [
    ["<double>inf</double>", Infinity],
    ["<double> -Infinity </double>", -Infinity],
    ["<float>+INF</float>", Infinity],
    ["<double>-nan</double>", NaN],
    ["<double>NaN</double>", NaN],
    ["<i4>18446744073709551615</i4>", 2n ** 64n - 1n],
    ["<biginteger>-12</biginteger>", -12],
    [`<ex:biginteger>${10n ** 30n + 1n}</ex:biginteger>`, 10n ** 30n + 1n],
    [
      "<bigdecimal> 0.10000000000000000000001 </bigdecimal>",
      "0.10000000000000000000001",
    ],
    ["<ex:bigdecimal>1.50E+400</ex:bigdecimal>", "1.50E+400"],
  ];
  for (const [xml, value] of cases) assert.deepEqual(read(xml), value, xml);
  assert.throws(() => read("<biginteger>1.5</biginteger>"), /Malformed/);
  assert.throws(() => read("<bigdecimal>1,5</bigdecimal>"), /Malformed/);
  assert.throws(
    () => read(`<biginteger>${"9".repeat(10_001)}</biginteger>`),
    /10000 digits/,
  );
});

Deno.test("allowI8 writes a large whole number as it was read", () => {
  const cases = [
    [3_000_000_000, "<i8>3000000000</i8>"],
    [-(2 ** 63), "<i8>-9223372036854775808</i8>"],
    [2 ** 31 - 1, "<int>2147483647</int>"],
    [2 ** 63, "<double>9223372036854776000.0</double>"],
    [2 ** 32 + 0.5, "<double>4294967296.5</double>"],
    [-0, "<double>-0.0</double>"],
    [new Double(2 ** 32), "<double>4294967296.0</double>"],
  ];
  for (const [value, xml] of cases) {
    assert.equal(dumps([value], { allowI8: true }).slice(22, -25), xml);
  }
});

Deno.test("an object is written as its toJSON says, and hidden state is refused", () => {
  class Money {
    #cents = 150;
    get cents() {
      return this.#cents;
    }
  }
  class Price extends Money {
    toJSON() {
      return { cents: this.cents, at: new Date(0) };
    }
  }
  class Empty {}
  const itself = {
    a: 1,
    get toJSON() {
      return () => ({ a: 2, toJSON: undefined });
    },
  };
  const values = [
    [new Price()],
    new URL("http://a.test/"),
    itself,
    new Empty(),
    Object.create(null),
    Buffer.of(1),
  ];
  assert.deepEqual(loads(dumps(values)).params, [
    [{ cents: 150, at: new Date(0) }],
    "http://a.test/",
    { a: 2 },
    {},
    {},
    Uint8Array.of(1),
  ]);
  for (const hidden of [new Money(), new (class extends Money {})()]) {
    assert.throws(
      () => dumps([{ hidden }]),
      /params\[0\]\.hidden: .*no public field/,
    );
  }
  const endless = { toJSON: () => [endless] };
  assert.throws(() => dumps([endless]), /maxDepth/);
});

Deno.test("a call's trailing undefined arguments are left out, unless nil is allowed", () => {
  const sent = (params, allowNone) =>
    loads(dumps(params, { methodName: "m", allowNone })).params;
  assert.deepEqual(sent([1, undefined, undefined]), [1]);
  assert.deepEqual(sent([1, undefined], true), [1, null]);
  assert.throws(() => sent([undefined, 1]), /params\[0\]: undefined/);
  assert.throws(() => sent([1, null]), /params\[1\]: null/);
});

Deno.test("an invalid byte is located, or replaced on request", () => {
  for (
    const padding of [0, 4040, 4045, 4046, 4047, 4048, 4049, 4050, 4051, 9000]
  ) {
    for (const bad of [[0xe9], [0xff], [0xf0, 0x9f, 0x98]]) {
      const [before, after] = reply(`${"x".repeat(padding)}é\ufffd|.`).split(
        "|",
      ).map((part) => Buffer.from(part));
      const document = Buffer.concat([before, Buffer.from(bad), after]);
      const byte = bad[0].toString(16).toUpperCase();
      assert.throws(() => loads(document), {
        message: new RegExp(`byte 0x${byte} at offset ${before.length} `),
      });
      assert.match(
        loads(document, { replaceInvalidBytes: true }).params[0],
        /é\ufffd\ufffd\.$/,
      );
    }
  }
});

Deno.test("a value is read though an element around it is missing", () => {
  const response = (xml) =>
    loads(`<methodResponse>${xml}</methodResponse>`).params;
  assert.deepEqual(response("<params><param><int>1</int></param></params>"), [
    1,
  ]);
  assert.deepEqual(response("<params><value>a</value></params>"), ["a"]);
  assert.deepEqual(
    read(
      "<array><value>a</value><array><data><int>1</int></data></array></array>",
    ),
    ["a", [1]],
  );
  assert.throws(
    () =>
      response(
        "<fault><struct><member><name>faultCode</name><int>7</int></member></struct></fault>",
      ),
    { faultCode: 7 },
  );
  assert.throws(
    () => read("<struct><int>1</int></struct>"),
    /Unexpected element/,
  );
  assert.throws(
    () => response("<params><param><int>1</int><int>2</int></param></params>"),
    /too many/,
  );
});
