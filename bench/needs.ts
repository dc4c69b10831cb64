import { ROOT } from "./process.ts";

/** For each outside program: a shell command that finds it, and one that installs it. */
const NEEDS = {
  wrk: ["command -v wrk", "apt-get install wrk"],
  nginx: ["command -v nginx", "apt-get install nginx"],
  opentracker: ["command -v opentracker", "apt-get install opentracker"],
  redis: ["command -v redis-server", "apt-get install redis-server"],
  python: ["command -v python3", "apt-get install python3"],
  node: ["command -v node", "apt-get install nodejs"],
  "smtp-source": ["command -v smtp-source", "apt-get install postfix"],
  "smtp-server": [
    `test -d '${ROOT}bench/peers/node_modules/smtp-server'`,
    "npm install --prefix bench/peers --no-save smtp-server",
  ],
  std: [
    `timeout 20 '${Deno.execPath()}' cache $STD_FLAGS '${ROOT}bench/peers/serve_dir.js'`,
    "deno cache jsr:@std/http",
  ],
};

export type Need = keyof typeof NEEDS;

/** What to tell the user about the first of these that is missing. */
export function missing(needs: Need[]): string | undefined {
  const need = needs.find((need) =>
    !new Deno.Command("/bin/sh", { args: ["-c", NEEDS[need][0]] }).outputSync()
      .success
  );
  return need && `${need} is missing: ${NEEDS[need][1]}`;
}
