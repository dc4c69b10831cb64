import assert from "node:assert/strict";
import * as fc from "fast-check";
import { BodySource } from "../../_internal/http/body.ts";
import {
  accepts,
  HEAD_DEFAULTS,
  HeadParser,
  HttpError,
} from "../../_internal/http/head.ts";
import { BufferedReader } from "../../_internal/socket/reader.ts";
import { interpret } from "../../http_server/_request.ts";
import { bytes, text } from "../support/client.js";
import { SEEDED, sourceOf, split } from "../support/fixtures.js";
import { chunk } from "./wire.js";

const MANY = { ...SEEDED, numRuns: 1500 };
const WHOLE = [Infinity];

/** Runs `parse` on `data` cut into `sizes`. Only an HttpError may be thrown. */
async function outcome(parse, data, sizes) {
  const reader = new BufferedReader(sourceOf(split(bytes(data), sizes)));
  try {
    return { value: await parse(reader), rest: text(await reader.readAll()) };
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    return { status: error.status, message: error.message };
  }
}

const headUnder = (limits) => async (reader) => {
  const parser = new HeadParser(limits);
  while (!parser.feed(reader)) if (!await reader.fill()) return "unfinished";
  const { fields, ...request } = interpret(parser.startLine, parser.fields);
  return { ...request, fields: fields.entries() };
};

async function chunkedBody(reader) {
  const body = new BufferedReader(new BodySource(reader, "chunked"));
  return text(await body.readAll());
}

const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const anyBytes = fc.uint8Array({ maxLength: 40 }).map(text);
const word = fc.stringMatching(/^[a-z0-9]{1,8}$/);
const field = fc.tuple(
  word.map((name) => `x-${name}`),
  fc.stringMatching(/^([!-~\x80-\xff]+( [!-~]+)?)?$/),
);
const lines = (fields, end) =>
  fields.map(([name, value]) => `${name}: ${value}${end}`).join("");

const heads = fc.tuple(word, fc.array(field), fc.constantFrom("\r\n", "\n"))
  .map(([name, fields, end]) => ({
    path: `/${name}`,
    fields: [["host", "x"], ...fields],
    wire: `GET /${name} HTTP/1.1${end}Host: x${end}${lines(fields, end)}${end}`,
  }));

const bodies = fc.tuple(
  fc.array(anyBytes.filter(Boolean)),
  fc.constantFrom("", ";a", ' ;a="b"'),
  fc.array(field),
)
  .map(([parts, extension, trailers]) => ({
    body: parts.join(""),
    wire:
      parts.map((part) => chunk(part).replace("\r\n", `${extension}\r\n`)).join(
        "",
      ) +
      `0\r\n${lines(trailers, "\r\n")}\r\n`,
  }));

/** Valid messages with a few spans replaced. */
function damaged(messages) {
  const patch = fc.oneof(
    anyBytes,
    fc.constantFrom("", "\r", "\n", "\r\n", " ", ":", ";", "\0", "f", "0"),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), patch), {
    maxLength: 3,
  });
  return fc.tuple(messages, edits).map(([{ wire }, edits]) =>
    edits.reduce((data, [place, length, insert]) => {
      const at = place % (data.length + 1);
      return data.slice(0, at) + insert + data.slice(at + length);
    }, wire)
  );
}

async function assertSplitBlind(parse, data, sizes) {
  const whole = await outcome(parse, data, WHOLE);
  assert.deepEqual(await outcome(parse, data, sizes), whole);
  assert.deepEqual(await outcome(parse, data, [1]), whole);
}

Deno.test("a valid head is parsed however it is split, and what follows is left", async () => {
  await fc.assert(
    fc.asyncProperty(
      heads,
      anyBytes,
      cuts,
      async ({ path, fields, wire }, after, sizes) => {
        const { value, rest } = await outcome(
          headUnder(HEAD_DEFAULTS),
          wire + after,
          sizes,
        );
        assert.deepEqual([value.path, value.fields, rest], [
          path,
          fields,
          after,
        ]);
      },
    ),
    SEEDED,
  );
});

Deno.test("a valid chunked body is decoded however it is split, and what follows is left", async () => {
  await fc.assert(
    fc.asyncProperty(
      bodies,
      anyBytes,
      cuts,
      async ({ body, wire }, rest, sizes) => {
        assert.deepEqual(await outcome(chunkedBody, wire + rest, sizes), {
          value: body,
          rest,
        });
      },
    ),
    SEEDED,
  );
});

Deno.test("a damaged head has one outcome under any limits, however it is split", async () => {
  const limits = fc.oneof(
    fc.constant(HEAD_DEFAULTS),
    fc.record({
      maxRequestLine: fc.integer({ min: 10, max: 40 }),
      maxHeadSize: fc.integer({ min: 10, max: 150 }),
      maxFields: fc.integer({ min: 1, max: 8 }),
    }),
  );
  await fc.assert(
    fc.asyncProperty(
      limits.map(headUnder),
      fc.oneof(damaged(heads), anyBytes),
      cuts,
      assertSplitBlind,
    ),
    MANY,
  );
});

Deno.test("a damaged chunked body has one outcome, however it is split", async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.constant(chunkedBody),
      fc.oneof(damaged(bodies), anyBytes),
      cuts,
      assertSplitBlind,
    ),
    MANY,
  );
});

Deno.test("long lines have one outcome around each size that the parsers know", async () => {
  for (const edge of [2048, 8192, 16384]) {
    for (let size = edge - 18; size <= edge + 2; size++) {
      const filler = "a".repeat(size);
      for (
        const [parse, data] of [
          [
            headUnder(HEAD_DEFAULTS),
            `GET /${filler} HTTP/1.0\r\nA: b\r\n\r\nrest`,
          ],
          [chunkedBody, `1;${filler}\r\na\r\n0\r\n\r\nrest`],
        ]
      ) {
        assert.deepEqual(
          await outcome(parse, data, [edge - 1, 1, 1, 7]),
          await outcome(parse, data, WHOLE),
        );
      }
    }
  }
});

Deno.test("a body of unknown length runs to the end of the input", async () => {
  const toEnd = async (reader) =>
    text(await new BufferedReader(new BodySource(reader, Infinity)).readAll());
  assert.deepEqual(await outcome(toEnd, "all of it", [2]), {
    value: "all of it",
    rest: "",
  });
});

Deno.test("Accept-Encoding allows a coding by name or wildcard, unless its weight is 0", () => {
  for (const field of ["gzip", "br, GZIP ; q=0.5", "*", "*;q=0, gzip"]) {
    assert.ok(accepts(field, "gzip"), field);
  }
  for (
    const field of [
      undefined,
      "",
      "br",
      "gzip;q=0",
      "gzip; Q=0.000, *",
      "gzipped",
    ]
  ) {
    assert.ok(!accepts(field, "gzip"), field);
  }
});
