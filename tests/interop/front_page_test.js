import assert from "node:assert/strict";
import { ROOT } from "../support/fixtures.js";
import { denoRun, run } from "../support/process.js";

Deno.test("each program of the front page runs with the permissions that it states", async () => {
  const page = Deno.readTextFileSync(`${ROOT}mod.ts`).replace(/^ \* ?/gm, "");
  const programs = [
    ...page.matchAll(/^\/\/ deno run (.*?) main\.ts\n(.*?)^```/gms),
  ];
  assert.equal(programs.length, 3);
  for (const [, flags, input] of programs) {
    await run(Deno.execPath(), denoRun(...flags.split(" "), "--ext=ts", "-"), {
      input,
    });
  }
  assert.ok(Deno.readTextFileSync(`${ROOT}README.md`).includes(programs[0][2]));
});
