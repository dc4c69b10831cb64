import { fromDenoAddr, type NetAddress } from "../_internal/base/address.ts";
import { scratch } from "../_internal/base/bytes.ts";
import {
  andThen,
  DONE,
  nextTurn,
  shouldYield,
} from "../_internal/base/turn.ts";
import { DatagramSocket } from "../_internal/socket/datagram_socket.ts";
import { Workload } from "../_internal/socket/workload.ts";
import type { Rules } from "./_rules.ts";
import type { UdpProtocol } from "./_udp.ts";
import type { ServerSettings } from "./options.ts";

/** Milliseconds to wait after a failure to receive. */
const RETRY_PAUSE = 50;

/**
 * The UDP port of a `TrackerServer`. Most replies are ready at once, and the steps
 * that a `UDPServer` awaits for each datagram would add a quarter to their cost.
 */
export class UdpPort {
  readonly #socket: DatagramSocket;
  readonly #protocol: UdpProtocol;
  readonly #rules: Rules;
  readonly #settings: ServerSettings;
  readonly #workload = new Workload();
  #serving: Promise<void> | undefined;

  constructor(
    address: NetAddress,
    protocol: UdpProtocol,
    rules: Rules,
    settings: ServerSettings,
  ) {
    const { batch, allowReuseAddress: reuseAddress } = settings;
    this.#socket = new DatagramSocket(address, { batch, reuseAddress });
    this.#protocol = protocol;
    this.#rules = rules;
    this.#settings = settings;
    this.#workload.afterDrain(() =>
      this.#workload.released = this.#socket.close()
    );
  }

  serveForever(): Promise<void> {
    this.#serving ??= this.#receiveAll();
    return this.#workload.drained;
  }

  shutdown(): Promise<void> {
    this.#workload.drain(this.#settings.drainTimeout);
    return this.#workload.released;
  }

  async #receiveAll(): Promise<void> {
    const workload = this.#workload;
    while (!workload.stopping) {
      if (workload.tasks >= this.#settings.maxConnections) {
        this.#rules.limits.reached("maxConnections");
        await workload.changes.changed();
        continue;
      }
      try {
        await this.#socket.receive(this.#answer);
      } catch (error) {
        if (workload.stopping) return;
        this.#rules.report(error);
        await workload.changes.changedWithin(RETRY_PAUSE);
      }
      if (shouldYield()) await nextTurn();
    }
  }

  readonly #answer = (lent: Uint8Array, sender: Deno.Addr): void => {
    const workload = this.#workload;
    if (workload.stopping) return;
    const request = scratch(lent.length);
    request.set(lent);
    const peer = fromDenoAddr(sender) as NetAddress;
    const sent = andThen(
      this.#protocol.answer(request, peer),
      (reply) => reply ? this.#socket.send(reply, sender) : DONE,
    );
    if (sent === DONE) return;
    workload.tasks++;
    const end = () => {
      workload.endTask();
      workload.changes.notify();
    };
    Promise.resolve(sent).then(end, (error) => {
      if (!this.#socket.closed) this.#rules.report(error, peer);
      end();
    });
  };
}
