import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { indexOf } from "../../_internal/base/bytes.ts";
import { SEEDED } from "../support/fixtures.js";

Deno.test("the search finds what Buffer's finds, at any alignment and distance", async () => {
  const bits = fc.constantFrom("\r", "\n", ".", "\r\n.", "\xff", "\0");
  const piece = fc.tuple(fc.noBias(fc.nat(3000)), bits).map(([gap, bit]) =>
    "x".repeat(gap) + bit
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(piece),
      bits,
      fc.nat(9),
      fc.nat(9),
      (pieces, needle, from, cut) => {
        const bytes = Buffer.from(pieces.join(""), "latin1").subarray(from % 4);
        const end = Math.max(0, bytes.length - cut);
        assert.equal(
          indexOf(bytes, needle, from, end),
          bytes.subarray(0, end).indexOf(needle, from, "latin1"),
        );
      },
    ),
    { ...SEEDED, numRuns: 5000 },
  );
});
