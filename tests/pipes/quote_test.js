import assert from "node:assert/strict";
import * as fc from "fast-check";
import { quote } from "../../pipes/mod.ts";
import { SEEDED } from "../support/fixtures.js";
import { Process, run } from "../support/process.js";
import { test } from "./support.js";

test("quote round-trips any string without NUL through /bin/sh", async () => {
  const unit = fc.oneof(
    fc.constantFrom(..."'\"\\$`!*?[]{}()<>|&;#~=- \t\r\na"),
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
  ).filter((character) => character !== "\0");
  const words = fc.array(fc.string({ unit }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(words, async (words) => {
      const line = `printf '<%s\\000' ${words.map(quote).join(" ")}`;
      const expected = words.map((word) => `<${word}\0`).join("");
      assert.equal(await run("/bin/sh", ["-c", line]), expected);
    }),
    SEEDED,
  );
});

Deno.test("quote leaves a plain word alone, and keeps an empty one", () => {
  assert.equal(quote("--out=a/b-1.txt"), "--out=a/b-1.txt");
  assert.equal(quote(""), "''");
  assert.equal(quote("a b"), "'a b'");
});

test("a quoted word is never taken for an assignment", async () => {
  const { code } = await new Process("/bin/sh", ["-c", quote("a=b")]).done;
  assert.equal(code, 127);
});

Deno.test("quote refuses NUL, and what is not a string", () => {
  assert.throws(() => quote("a\0b"), /"a\\x00b": it contains NUL/);
  assert.throws(() => quote(5), /Cannot quote 5: expected a string/);
});
