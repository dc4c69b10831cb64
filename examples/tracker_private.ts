// A private tracker: an announce must have a member's passkey in its path.
// Run: deno run --allow-net --unstable-net examples/tracker_private.ts [PORT]

import {
  type Admission,
  type Announce,
  Tracker,
  TrackerServer,
} from "@batteries/net/tracker";

const passkey = crypto.randomUUID();

class PrivateTracker extends Tracker {
  override verifyAnnounce({ path }: Announce): Admission {
    if (path.split("/")[1] !== passkey) return "Unknown passkey";
  }

  override verifyScrape(): Admission {
    return "This tracker gives no scrapes";
  }
}

const tracker = new PrivateTracker({ interval: 900_000, stats: false });
const server = new TrackerServer(
  { port: Number(Deno.args[0] ?? 6969) },
  tracker,
);
console.log(
  `http://127.0.0.1:${server.serverAddress.port}/${passkey}/announce`,
);
await server.serveForever();
