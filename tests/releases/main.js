// Checks that what was written for each release works with today's code.
// Run: deno run -A tests/releases/main.js [WORD...]
// With words, only what has all of them in its name runs: a commit, "types",
// "program", a folder such as "tests/smtpd", or a file.

import { EXCUSED } from "./excused.js";
import { programJobs } from "./programs.js";
import { COMMITS, isInHistory, unpack } from "./release.js";
import { suiteJobs } from "./suites.js";

/** Most tests wait more than they work. */
const AT_ONCE = navigator.hardwareConcurrency + 1;

const counts = { passed: 0, failed: 0, ignored: 0 };
const seen = new Set();

/** A program or test file that two releases have in common runs only once. */
const isNew = (source) => !seen.has(source) && seen.add(source);

function report(commit, { name, failure, isSkipped }) {
  counts[failure ? "failed" : isSkipped ? "ignored" : "passed"]++;
  if (isSkipped) console.log(`skipped ${commit} ${name}`);
  if (!failure) return;
  console.log(`FAILED ${commit} ${name}\n${failure}`.replaceAll("\n", "\n  "));
}

async function check(commit) {
  using release = await unpack(commit);
  const excuses = EXCUSED.filter(({ commits }) => commits.includes(commit));
  const isChosen = ({ name }) =>
    Deno.args.every((word) => `${commit} ${name}`.includes(word));

  // This comes first and alone, since it keeps the peers here from answering.
  if (isChosen({ name: "types" })) {
    const { checkTypes } = await import("./types.js");
    const results = checkTypes(release, excuses.filter(({ use }) => use));
    for (const result of results) report(commit, result);
  }
  const queue = [
    ...programJobs(release, isNew),
    ...suiteJobs(release, excuses.filter(({ file }) => file), isNew),
  ].filter(isChosen).values();
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (const job of queue) {
      for (const result of await job.run()) report(commit, result);
    }
  }));
}

for (const commit of COMMITS) {
  if (isInHistory(commit)) await check(commit);
  else {
    const name = "is not in this clone's history; run git fetch --unshallow";
    report(commit, { name, isSkipped: true });
  }
}

const { passed, failed, ignored } = counts;
const verdict = failed || passed + ignored === 0 ? "FAILED" : "ok";
console.log(
  `${verdict} | ${passed} passed | ${failed} failed | ${ignored} ignored`,
);
Deno.exit(verdict === "ok" ? 0 : 1);
