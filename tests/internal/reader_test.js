import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { indexOf } from "../../_internal/base/bytes.ts";
import { BufferedReader } from "../../_internal/socket/reader.ts";
import { WriteQueue } from "../../_internal/socket/write_queue.ts";
import { bytes, text } from "../support/client.js";
import { SEEDED, sourceOf, split } from "../support/fixtures.js";

const sizes = fc.array(fc.integer({ min: 1, max: 9000 }), { minLength: 1 });
const runs = fc.array(
  fc.tuple(fc.constantFrom("a", "\r", "\n", "\xff"), fc.nat(12000)),
  { maxLength: 6 },
).map((parts) =>
  parts.map(([unit, count]) => unit.repeat(unit === "\n" ? count % 3 : count))
    .join("")
);

Deno.test("lines are the same however the input is split", async () => {
  await fc.assert(
    fc.asyncProperty(runs, sizes, async (input, sizes) => {
      const reader = new BufferedReader(sourceOf(split(bytes(input), sizes)));
      const lines = [];
      for (let line; (line = await reader.readLine());) lines.push(line);
      assert.deepEqual(lines.map(text), input.match(/[^\n]*\n|[^\n]+/g) ?? []);
    }),
    SEEDED,
  );
});

Deno.test("exact reads are the same however the input is split", async () => {
  await fc.assert(
    fc.asyncProperty(runs, sizes, sizes, async (input, sizes, wanted) => {
      const reader = new BufferedReader(sourceOf(split(bytes(input), sizes)));
      for (const piece of split(input, wanted)) {
        assert.equal(text(await reader.readExactly(piece.length)), piece);
      }
      assert.equal(await reader.readExactly(1), null);
    }),
    SEEDED,
  );
});

Deno.test("a line that comes byte by byte is scanned once", async () => {
  const { toString } = Buffer.prototype;
  let scanned = 0;
  Buffer.prototype.toString = function (encoding, start, end) {
    scanned += end - start;
    return toString.call(this, encoding, start, end);
  };
  try {
    const input = bytes("x".repeat(20_000) + "\n");
    const reader = new BufferedReader(sourceOf(split(input, [1])));
    assert.equal((await reader.readLine()).length, input.length);
    assert.equal(scanned, input.length);
  } finally {
    Buffer.prototype.toString = toString;
  }
});

Deno.test("a line may reach the limit but not pass it", async () => {
  const limit = 1024 * 1024;
  const line = (size) => BufferedReader.of(bytes("x".repeat(size) + "\n"));
  assert.equal((await line(limit - 1).readLine()).length, limit);
  await assert.rejects(line(limit).readLine(), /1048576 bytes.*maxLineLength/);
});

Deno.test("a short, an oversize and a senseless read are errors", async () => {
  const abc = () => BufferedReader.of(bytes("abc"));
  await assert.rejects(abc().readExactly(4), /after 3 of 4 bytes/);
  await assert.rejects(abc().readAll(2), /over 2 bytes/);
  await assert.rejects(abc().read(-1), RangeError);
  assert.equal(text(await abc().readAll(3)), "abc");
});

Deno.test("the byte search agrees with a string search", async () => {
  const needle = fc.string({ unit: fc.constantFrom("a", "\r"), minLength: 1 });
  await fc.assert(
    fc.property(runs, needle, fc.nat(300), (input, needle, start) => {
      const at = indexOf(bytes(input), needle, start);
      assert.equal(at, input.indexOf(needle, start));
    }),
    SEEDED,
  );
});

Deno.test("the write queue keeps order through short writes", async () => {
  const pieces = fc.array(fc.tuple(fc.nat(100_000), fc.boolean()));
  await fc.assert(
    fc.asyncProperty(pieces, sizes, async (pieces, sizes) => {
      let sent = "", expected = "", calls = 0;
      const queue = new WriteQueue(async (data) => {
        await undefined;
        const size = Math.min(data.length, sizes[calls++ % sizes.length] * 9);
        sent += text(data.subarray(0, size));
        return size;
      });
      for (const [index, [size, asText]] of pieces.entries()) {
        const piece = String(index % 10).repeat(size);
        const data = bytes(piece);
        expected += piece;
        await queue.write(asText ? piece : data);
        data.fill(0);
      }
      await queue.flush();
      assert.equal(sent, expected);
    }),
    { ...SEEDED, numRuns: 40 },
  );
});

Deno.test("writes made together leave in one system call", async () => {
  const calls = [];
  const written = Promise.withResolvers();
  const queue = new WriteQueue((data) => {
    calls.push(text(data));
    written.resolve();
    return Promise.resolve(data.length);
  });
  for (const piece of ["a", bytes("b"), "c"]) await queue.write(piece);
  await written.promise;
  assert.deepEqual(calls, ["abc"]);
});
