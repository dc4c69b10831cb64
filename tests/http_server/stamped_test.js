import assert from "node:assert/strict";
import { tempDir } from "../support/fixtures.js";
import { site } from "./servers.js";
import { get } from "./wire.js";

Deno.test("a stamped file that is rewritten in place at once gets another tag", async () => {
  using dir = tempDir();
  await using server = site(dir);
  const tags = new Set();
  for (const content of "1234") {
    Deno.utimeSync(dir.write("a.txt", content), 1, 1);
    tags.add((await get(server, "/a.txt")).headers.get("etag"));
  }
  assert.equal(tags.size, 4);
});
