import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { nextTurn } from "../../_internal/base/turn.ts";
import { gzip } from "../../_internal/http/gzip.ts";

Deno.test("a large body is compressed whole, with turns for others in between", async () => {
  const data = randomBytes(3_000_000);
  let result, turns = 0;
  gzip(data).then((bytes) => result = bytes);
  for (; !result; turns++) await nextTurn();
  assert.ok(gunzipSync(result).equals(data));
  assert.ok(turns >= 10, `${turns} turns`);
});
