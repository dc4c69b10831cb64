// A socket's file outlives its process, and only an attempt to connect tells
// whether one still holds it. macOS and the BSDs also refuse a connection when a
// live socket's backlog is full. But they look at a socket's type first, so they
// refuse a datagram only if the socket is gone (`unp_connect` in XNU).

const PROBE = `
const isRefused = (attempt) =>
  attempt.then(() => false, (error) => error instanceof Deno.errors.ConnectionRefused);
onmessage = async ({ data: { path, needsDatagram, verdict } }) => {
  const connecting = Deno.connect({ transport: "unix", path });
  let isStale = await isRefused(connecting.then((socket) => socket.close()));
  if (isStale && needsDatagram) {
    const transport = "unixpacket";
    const socket = Deno.listenDatagram({ transport });
    isStale = await isRefused(socket.send(new Uint8Array(1), { transport, path }));
    socket.close();
  }
  verdict[0] = isStale ? 2 : 1;
  Atomics.notify(verdict, 0);
};`;

const PROBE_TIMEOUT = 5000;

/**
 * Whether no process holds the Unix socket at `path`. Constructors bind
 * synchronously, so a worker makes the attempt while this thread waits.
 */
export function isStale(path: string, system: string = Deno.build.os): boolean {
  const needsDatagram = system !== "linux";
  if (needsDatagram && typeof Deno.listenDatagram !== "function") {
    throw new Deno.errors.AddrInUse(
      "a socket's file is there. Remove it if its server is gone, or pass " +
        "--unstable-net so that this can be checked",
    );
  }
  const verdict = new Int32Array(new SharedArrayBuffer(4));
  const source = `data:text/javascript,${encodeURIComponent(PROBE)}`;
  const worker = new Worker(source, { type: "module" });
  worker.postMessage({ path, needsDatagram, verdict });
  Atomics.wait(verdict, 0, 0, PROBE_TIMEOUT);
  worker.terminate();
  return verdict[0] === 2;
}
