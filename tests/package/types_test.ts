// Subclasses as TypeScript users write them. That this file compiles is most of it.
import assert from "node:assert/strict";
import {
  type Envelope,
  PureProxy,
  SimpleXMLRPCDispatcher,
  type SMTPChannel,
} from "../../mod.ts";

Deno.test("a hook reads its client's address, and may answer at once", async () => {
  class Filter extends PureProxy {
    override verifyConnection({ peer }: SMTPChannel) {
      return peer.hostname.startsWith("127.");
    }
    override processMessage(envelope: Envelope) {
      return envelope.peer.port > 0 ? "550 No" : super.processMessage(envelope);
    }
  }
  await using proxy = new Filter({ port: 0 }, {
    remoteAddress: { port: 25 },
    map: new Map(),
  });
  assert.ok(proxy.serverAddress.port > 0);
});

Deno.test("a dispatcher's fetch can be overridden, and passed on unbound", async () => {
  class Locked extends SimpleXMLRPCDispatcher {
    status = 401;
    override fetch() {
      return Promise.resolve(new Response(null, { status: this.status }));
    }
  }
  const { fetch } = new Locked();
  assert.equal((await fetch()).status, 401);
});
