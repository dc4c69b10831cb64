// What a test may need of the system. Pass `needs(...)` as a test's options: where
// the system lacks one, the test says so and is counted as skipped.

import { join } from "node:path";

const isUnix = () => Deno.build.os !== "windows";
const isLinux = () => Deno.build.os === "linux";

function succeeds(attempt) {
  try {
    return attempt() !== false;
  } catch {
    return false;
  }
}

function inTempDir(attempt) {
  const dir = Deno.makeTempDirSync();
  const works = succeeds(() => attempt((name) => join(dir, name)));
  Deno.removeSync(dir, { recursive: true });
  return works;
}

const PROBES = {
  unixSockets: isUnix,
  forking: isUnix,
  /** `/bin/sh` and the usual tools, `#!` scripts, `ulimit` and FIFOs. */
  posixShell: isUnix,
  /** A child can be sent a signal that it handles. */
  signals: isUnix,
  /** Files have modes, such as an execute bit. */
  fileModes: isUnix,
  /** File names may hold any character but `/`. */
  anyFileName: isUnix,
  /** A test can reset a connection. Under Wine, Deno reads that as a clean end. */
  connectionResets: isUnix,
  reusePort: isLinux,
  batchedDatagrams: isLinux,
  sendfile: isLinux,
  /** `/proc` and `/dev/full`. */
  linuxDevices: isLinux,
  /** Addresses such as 127.0.0.2, which macOS lacks. */
  wideLoopback: () =>
    succeeds(() => Deno.listen({ hostname: "127.0.0.2", port: 0 }).close()),
  ipv6: () => succeeds(() => Deno.listen({ hostname: "::1", port: 0 }).close()),
  /** A UDP socket on 127.0.0.2 has that address alone. Wine gives it all of them. */
  udpPortPerAddress: () =>
    succeeds(() => {
      const open = (hostname, port) =>
        Deno.listenDatagram({ transport: "udp", hostname, port });
      const first = open("127.0.0.1", 0);
      try {
        open("127.0.0.2", first.addr.port).close();
      } finally {
        first.close();
      }
    }),
  /** An IPv6 socket takes IPv4 too, which on Windows it doesn't. */
  dualStack: () =>
    succeeds(() =>
      Deno.listen({ hostname: "::ffff:127.0.0.1", port: 0 }).close()
    ),
  /** A UDP datagram may have 65,507 bytes. macOS stops at 9,216. */
  largeDatagrams: () => Deno.build.os !== "darwin",
  symlinks: () =>
    inTempDir((at) => {
      Deno.writeTextFileSync(at("file"), "");
      Deno.symlinkSync(at("file"), at("link"));
      return Deno.lstatSync(at("link")).isSymlink;
    }),
  caseSensitiveFiles: () =>
    inTempDir((at) => {
      Deno.writeTextFileSync(at("a"), "");
      return !succeeds(() => Deno.statSync(at("A")));
    }),
  /** For the twin of a test that needs a Unix. */
  windows: () => !isUnix(),
};

const known = new Map();

/** Whether the system has a capability. */
export function can(name) {
  if (!known.has(name)) {
    known.set(name, PROBES[name]());
    if (!known.get(name)) console.warn(`Skipping what needs: ${name}`);
  }
  return known.get(name);
}

export function needs(...names) {
  return { ignore: !names.every(can) };
}
