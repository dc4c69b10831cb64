import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import { createClient, createCluster, RESP_TYPES } from "@redis/client";
import { ignore } from "../_internal/base/turn.ts";

export type Argument = string | Buffer;

/** A connection to one Redis server, or to a whole cluster. */
export interface Link {
  isCluster: boolean;
  /** `key` tells a cluster which node is meant. */
  send(key: string, command: Argument[]): Promise<unknown>;
  close(): void;
}

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };
const RECONNECT_PAUSE = 250;

/** A lost connection is made again, and meanwhile commands fail at once. */
export async function openLink(url: URL, timeout: number): Promise<Link> {
  let isOpen = false;
  const socket = {
    connectTimeout: timeout,
    reconnectStrategy: () => isOpen && RECONNECT_PAUSE,
  };
  const shared = {
    RESP: 2,
    disableOfflineQueue: true,
    username: unescape(url.username) || undefined,
    password: unescape(url.password) || undefined,
  } as const;
  const client = createClient({ ...shared, socket, url: url.href }).on(
    "error",
    ignore,
  );
  const timer = setTimeout(() => client.destroy(), timeout * 5);
  try {
    await client.connect();
    if (!(await client.info("cluster")).includes("cluster_enabled:1")) {
      isOpen = true;
      return {
        isCluster: false,
        send: (_key, command) => client.sendCommand(command, AS_BYTES),
        close: () => client.destroy(),
      };
    }
  } finally {
    clearTimeout(timer);
    if (!isOpen && client.isOpen) client.destroy();
  }

  const secure = url.protocol === "rediss:" ? { tls: true } as const : {};
  const cluster = createCluster({
    RESP: 2,
    rootNodes: [{ url: url.href }],
    defaults: { ...shared, socket: { ...socket, ...secure } },
  }).on("error", ignore);
  await cluster.connect();
  isOpen = true;
  return {
    isCluster: true,
    send: (key, command) => cluster.sendCommand(key, false, command, AS_BYTES),
    close: () => cluster.destroy(),
  };
}
