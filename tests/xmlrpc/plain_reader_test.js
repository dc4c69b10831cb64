import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readXml } from "../../xmlrpc/_xml_reader.ts";
import { readPlain } from "../../xmlrpc/_plain_reader.ts";
import { settingsOf } from "../../xmlrpc/_settings.ts";
import { dumps, Fault, loads } from "../../xmlrpc/mod.ts";
import { SEEDED } from "../support/fixtures.js";
import { values } from "../support/xmlrpc.js";

const anyValue = values('ab <>&;]"\r\n\t\x85é\u2028\ufeff😀');

/** The layouts of other people's writers. */
const LAYOUTS = [
  (xml) => xml,
  (xml) => xml.replace(/<(\/value|\/name|\/?member|struct|data)>/g, "$&\n"),
  (xml) => xml.replace(/<(struct|array|int|member|\/data|param)>/g, "\n\t $&"),
  (xml) => xml.replace(/<\/?string>/g, ""),
  (xml) => xml.replace(/<(string|data|params|base64)><\/\1>/g, "<$1/>"),
  (xml) => xml.replaceAll("int>", "i4>").replaceAll("é", "&#xE9;"),
  (xml) => xml.replace(/^<\?.*?\?>\n?/, "<?xml version='1.0'?>"),
  (xml) => xml.replace(/^<\?.*?\?>\n?/, ""),
];

const documents = fc.tuple(
  fc.oneof(
    fc.array(anyValue, { maxLength: 3 }).map((params) =>
      dumps(params, { methodName: "a.b", allowNone: true })
    ),
    anyValue.map((value) =>
      dumps([value], { methodResponse: true, allowNone: true })
    ),
    fc.string().map((text) => dumps(new Fault(1, text))),
  ),
  fc.subarray(LAYOUTS),
).map(([xml, layouts]) => layouts.reduce((xml, layout) => layout(xml), xml));

const TAGS =
  "value name member struct array data param params fault string int nil double methodName methodCall methodResponse"
    .split(" ");
const PIECES = [
  ...TAGS.flatMap((tag) => [`<${tag}>`, `</${tag}>`, `<${tag}/>`]),
  ..."<>&;/ \n\tx1\0\x0b\x1b\xa0\ufeff\uffff",
  ...[
    "\ud800",
    "\udc00",
    "]]>",
    "<!--c-->",
    "<![CDATA[<]]>",
    "<?pi?>",
    "<!DOCTYPE a>",
    ' a="b"',
    "ex:",
    "",
    "__proto__",
  ],
  ..."amp AMP apos quot nbsp toString # #x #0 #9 #010 #31 #x41 #X41 #xD800 #xDFFF #xE000 #xFFFD #xFFFE #x10FFFF #x110000 #1e2"
    .split(" ").map((name) => `&${name};`),
  ...[
    "<double>nan</double>",
    "<biginteger>1</biginteger>",
    "<value>v</value>",
    '<?xml version="1.0"?>',
    ' standalone="yes"',
  ],
];

/** Puts a piece at a tag's edge, in a tag's place, or anywhere. */
function mutate(xml, [kind, where, piece]) {
  if (kind > 2) {
    const at = where % (xml.length + 1);
    return xml.slice(0, at) + piece + xml.slice(at + kind - 3);
  }
  const tags = [...xml.matchAll(/<[^>]*>/g)];
  const { 0: tag, index } = tags[where % tags.length] ?? { 0: "", index: 0 };
  return xml.slice(0, index) + [piece + tag, tag + piece, piece][kind] +
    xml.slice(index + tag.length);
}

Deno.test("the plain reader takes what peers write, and reads it as the XML parser does", async () => {
  const settings = settingsOf({});
  await fc.assert(
    fc.property(documents, (xml) => {
      assert.deepEqual(readPlain(xml, settings), readXml(xml, settings));
    }),
    { ...SEEDED, numRuns: 1000 },
  );
});

Deno.test("whatever the plain reader takes of a mutated document, the XML parser reads the same", async () => {
  const edit = fc.tuple(
    fc.nat(4),
    fc.noBias(fc.nat()),
    fc.noBias(
      fc.oneof(fc.constantFrom(...PIECES), fc.constantFrom(..." \n\t1x")),
    ),
  );
  const counts = { taken: 0, left: 0 };
  await fc.assert(
    fc.property(
      documents,
      fc.array(fc.array(edit, { maxLength: 2 }), {
        minLength: 20,
        maxLength: 20,
      }),
      fc.constantFrom(1, 1.5, 2, 3, 256),
      fc.boolean(),
      (original, mutations, maxDepth, isStrict) => {
        const settings = settingsOf({ maxDepth }, { isStrict });
        for (const edits of mutations) {
          const xml = edits.reduce(mutate, original);
          const tree = readPlain(xml, settings);
          if (edits.length > 0) counts[tree ? "taken" : "left"]++;
          if (tree) assert.deepEqual(tree, readXml(xml, settings), xml);
        }
      },
    ),
    { ...SEEDED, numRuns: 1500 },
  );
  assert.ok(counts.taken > 500 && counts.left > 500, JSON.stringify(counts));
});

Deno.test("each piece is read alike at each place of a small document", () => {
  const original = dumps([{ a: ["b", 1] }], { methodName: "m" });
  const settings = settingsOf({});
  for (const piece of PIECES) {
    for (let at = 0; at <= original.length; at++) {
      const xml = original.slice(0, at) + piece + original.slice(at);
      const tree = readPlain(xml, settings);
      if (tree) assert.deepEqual(tree, readXml(xml, settings), xml);
    }
  }
});

Deno.test("values too deep for the stack are read, if maxDepth allows them", () => {
  const nested = "<value><array><data>".repeat(50_000) +
    "</data></array></value>".repeat(50_000);
  const xml =
    `<methodResponse><params><param>${nested}</param></params></methodResponse>`;
  assert.equal(loads(xml, { maxDepth: 50_000 }).params.length, 1);
  assert.throws(() => loads(xml, { maxDepth: 49_999 }), /maxDepth/);
});

Deno.test("raw control characters pass the XML parser too", () => {
  const xml = "<params><!-- --><param><value>\x1b[0m</value></param></params>";
  assert.deepEqual(loads(xml).params, ["\x1b[0m"]);
});
