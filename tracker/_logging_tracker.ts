import { formatJson } from "../_internal/base/log.ts";
import { printErr } from "../_internal/base/output.ts";
import { andThen } from "../_internal/base/turn.ts";
import { rulesOf } from "./base_tracker.ts";
import type { TrackerOptions } from "./options.ts";
import type { Announce, Origin, Scrape } from "./request.ts";
import type { Sample } from "./store.ts";
import { Tracker } from "./tracker.ts";

/** The path is left out, since it may hold a passkey. */
function log({ ip, protocol }: Origin, action: string, fields: object): void {
  const peer = { hostname: ip, port: 0 };
  printErr(formatJson({ peer, protocol, action, ...fields }));
}

/** Prints a line of JSON for each announce, scrape and refusal. */
export class LoggingTracker extends Tracker {
  constructor(options: TrackerOptions) {
    super(options);
    rulesOf(this).onRefusal = ({ message }, peer) =>
      printErr(formatJson({ peer, failure: message }));
  }

  override announce(announce: Announce): Sample | Promise<Sample> {
    return andThen(super.announce(announce), (sample) => {
      const { infoHash, event, port, left } = announce;
      log(announce, "announce", {
        infoHash,
        event,
        port: announce.protocol === "websocket" ? undefined : port,
        left,
        peers: sample.peers.length / 6 + sample.peers6.length / 18,
      });
      return sample;
    });
  }

  override verifyScrape(scrape: Scrape): void {
    log(scrape, "scrape", { infoHashes: scrape.infoHashes });
  }
}
