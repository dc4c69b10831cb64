import assert from "node:assert/strict";
import { Client } from "../support/client.js";
import { example } from "../support/examples.js";
import { settled } from "../support/fixtures.js";

const MIB = 1024 * 1024;

async function count(conn, onData) {
  const buffer = new Uint8Array(MIB);
  let total = 0;
  for (let size; (size = await conn.read(buffer)) !== null; total += size) {
    await onData?.(buffer.subarray(0, size));
  }
  return total;
}

/** Drives an example that takes its own port and a target's. */
export async function checkForwarder(name) {
  using target = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using forwarder = example(name, [0, target.addr.port]);
  const address = await forwarder.address();
  const upload = async (client, progress = {}) => {
    for (progress.sent = 0; progress.sent < 100; progress.sent++) {
      await client.send(new Uint8Array(MIB));
    }
    await client.conn.closeWrite();
  };

  {
    // The far end reads late, and replies only after the half-close.
    using near = await Client.to(address);
    using far = new Client(await target.accept());
    const progress = {};
    const uploaded = upload(near, progress);
    assert.ok(
      await settled(() => progress.sent) < 100,
      "the sender is held up",
    );
    await far.send(`${await count(far.conn)}`);
    await far.conn.closeWrite();
    await uploaded;
    assert.equal(await near.rest(), `${100 * MIB}`);
  }
  {
    // An echo fills both directions at once.
    using near = await Client.to(address);
    using far = new Client(await target.accept());
    const echoed = count(far.conn, (bytes) => far.send(bytes))
      .then(() => far.conn.closeWrite());
    const progress = {};
    const uploaded = upload(near, progress);
    await settled(() => progress.sent);
    assert.equal(await count(near.conn), 100 * MIB);
    await Promise.all([uploaded, echoed]);
  }
  assert.equal(forwarder.stderr, "");
}
