import assert from "node:assert/strict";
import * as fc from "fast-check";
import { bdecode, bencode } from "../../tracker/mod.ts";
import { bytes, text } from "../support/client.js";
import { SEEDED } from "../support/fixtures.js";

Deno.test("keys are sorted by their raw bytes", () => {
  assert.equal(
    text(
      bencode({ b: 1, 10: "é", 9: [], "\xff": -1n, B: {}, none: undefined }),
    ),
    "d2:102:\xc3\xa91:9le1:Bde1:bi1e1:\xffi-1ee",
  );
  const keys = new Map([["😀", 1], ["\uff5e", 2], [bytes("\0"), 3]]);
  assert.deepEqual(Object.values(bdecode(bencode(keys))), [3, 2, 1]);
  const cycle = [];
  cycle.push(cycle);
  for (const value of [1.5, null, true, [undefined], new Date(), cycle]) {
    assert.throws(() => bencode(value), /^TypeError: Cannot bencode/);
  }
});

Deno.test("binary keys and 64-bit integers round-trip", async () => {
  const key = fc.oneof(fc.uint8Array().map(text), fc.constant("__proto__"));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.maxSafeInteger(),
      fc.bigInt(2n ** 53n, 2n ** 64n - 1n),
      fc.bigInt(-(2n ** 63n), -(2n ** 53n)),
      fc.uint8Array(),
      fc.array(tie("value")),
      fc.array(fc.tuple(key, tie("value"))).map(Object.fromEntries),
    ),
  }));
  await fc.assert(
    fc.property(
      value,
      (value) => assert.deepEqual(bdecode(bencode(value)), value),
    ),
    SEEDED,
  );
});

Deno.test("an error names its offset, or its limit", () => {
  const offsets = {
    "": 0,
    "i03e": 1,
    "i-0e": 1,
    "ie": 1,
    "li1e": 4,
    "l5:abce": 1,
    "-1:": 0,
    "di1ei1ee": 1,
    "d1:ai1e1:ai2ee": 7,
    "d1:ae": 4,
    "i1ex": 3,
  };
  for (const [input, offset] of Object.entries(offsets)) {
    assert.throws(
      () => bdecode(input),
      new RegExp(`SyntaxError.* offset ${offset}:`),
      input,
    );
  }
  assert.throws(() => bdecode("l".repeat(100_000)), /offset 256 \(maxDepth\)/);
  assert.throws(
    () => bdecode("l0:0:e", { maxValues: 2 }),
    /offset 3 \(maxValues\)/,
  );
  assert.throws(() => bdecode("3:abc", { maxSize: 4 }), /4 bytes \(maxSize\)/);
});

Deno.test("any input gives a value or a SyntaxError", async () => {
  const unit = fc.constantFrom(..."dlie:-012", "1:a", "i1e", "99999999999:");
  await fc.assert(
    fc.property(fc.string({ unit }), (input) => {
      try {
        assert.equal(bencode(bdecode(input)).length, input.length);
      } catch (error) {
        assert.ok(error instanceof SyntaxError, error);
      }
    }),
    { ...SEEDED, numRuns: 5000 },
  );
});

Deno.test("a key that is a number takes no more memory than another", () => {
  const before = Deno.memoryUsage().heapUsed;
  const list = bdecode(`l${"d4:1000i1ee".repeat(20_000)}e`);
  assert.ok(Deno.memoryUsage().heapUsed - before < 60e6);
  assert.deepEqual(list[0], { 1000: 1 });
});
