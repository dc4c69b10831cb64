// A real Postfix, run from a folder of its own. It listens on loopback, and relays
// all mail to one loopback port.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { eventually, freePort, tempDir } from "../support/fixtures.js";
import { Process } from "../support/process.js";

/** Where the package is, whether it was installed or only unpacked. */
const root = Deno.env.get("PATH").split(":")
  .filter((folder) => existsSync(join(folder, "postconf")))
  .map((folder) => join(dirname(folder), "lib/postfix"))
  .find((folder) => existsSync(join(folder, "sbin/master")));

/** Its master process must start as root. */
export const hasPostfix = !!root && Deno.uid() === 0;
if (!hasPostfix) console.warn("Skipping the tests that need: Postfix, as root");

const SERVICES = `
cleanup  unix       n - n - 0 cleanup
qmgr     unix       n - n 300 1 qmgr
rewrite  unix       - - n - - trivial-rewrite
bounce   unix       - - n - 0 bounce
defer    unix       - - n - 0 bounce
trace    unix       - - n - 0 bounce
flush    unix       n - n - 0 flush
proxymap unix       - - n - - proxymap
smtp     unix       - - n - - smtp
error    unix       - - n - - error
retry    unix       - - n - - error
discard  unix       - - n - - discard
anvil    unix       - - n - 1 anvil
scache   unix       - - n - 1 scache
postlog  unix-dgram n - n - 1 postlogd
`;

const QUEUES =
  "active bounce corrupt defer deferred flush hold incoming private public saved trace";

function settingsFor(dir, sinkPort) {
  return {
    compatibility_level: "3.6",
    queue_directory: dir.at("queue"),
    data_directory: dir.at("data"),
    daemon_directory: join(root, "sbin"),
    meta_directory: dir.path,
    shlib_directory: root,
    import_environment: `MAIL_CONFIG LD_LIBRARY_PATH=${root}`,
    maillog_file: dir.at("log"),
    maillog_file_prefixes: dir.path,
    mail_owner: "daemon",
    setgid_group: "mail",
    inet_interfaces: "127.0.0.1",
    inet_protocols: "ipv4",
    myhostname: "relay.test",
    mydestination: "",
    mynetworks: "127.0.0.0/8",
    alias_maps: "",
    relayhost: `[127.0.0.1]:${sinkPort}`,
    smtp_dns_support_level: "disabled",
    smtpd_peername_lookup: "no",
    // It treats its own machine's mail as a submission, and any other's as we do.
    local_header_rewrite_clients: "",
    // One dialogue must not hold up or colour the next.
    smtp_connection_cache_on_demand: "no",
    default_destination_concurrency_failed_cohort_limit: 1000,
    smtpd_error_sleep_time: 0,
    in_flow_delay: 0,
    notify_classes: "",
    // Its own bounces, which no client sent, go nowhere.
    internal_mail_filter_classes: "bounce",
    header_checks: "regexp:{ {/^From:.*MAILER-DAEMON/ DISCARD} }",
  };
}

/** Starts Postfix, for `await using`. */
export async function postfix(sinkPort) {
  const dir = tempDir();
  const port = freePort();
  const settings = settingsFor(dir, sinkPort);
  const lines = Object.entries(settings).map((pair) => `${pair.join(" = ")}\n`);
  const files = [
    dir.write("main.cf", lines.join("")),
    dir.write("master.cf", `127.0.0.1:${port} inet n - n - - smtpd${SERVICES}`),
  ];
  // It waits for files that have just been changed to settle.
  for (const file of files) Deno.utimeSync(file, 1, 1);
  dir.write("log", "");
  Deno.chmodSync(dir.path, 0o755);
  Deno.mkdirSync(dir.at("queue/pid"), { recursive: true });
  const owned = ["data", ...QUEUES.split(" ").map((name) => `queue/${name}`)];
  const uid = Number(
    /^daemon:.*?:(\d+)/m.exec(Deno.readTextFileSync("/etc/passwd"))[1],
  );
  for (const name of owned) {
    Deno.mkdirSync(dir.at(name));
    Deno.chownSync(dir.at(name), uid, null);
  }
  // Without -d it leads a process group of its own, and ends that when it stops.
  const master = new Process(join(root, "sbin/master"), [
    "-c",
    dir.path,
    "-e",
    300,
  ], { env: { LD_LIBRARY_PATH: root } });
  const server = {
    serverAddress: { hostname: "127.0.0.1", port },
    log: () => dir.read("log"),
    async [Symbol.asyncDispose]() {
      await master[Symbol.asyncDispose]();
      dir[Symbol.dispose]();
    },
  };
  try {
    await eventually(() => server.log().includes("daemon started"));
  } catch (cause) {
    const log = server.log();
    await server[Symbol.asyncDispose]();
    throw new Error(`Postfix did not start: ${log}${master.stderr}`, { cause });
  }
  return server;
}
