import { type Address, resolveAddress } from "../_internal/base/address.ts";
import {
  callback,
  count,
  duration,
  type EntriesOf,
  flag,
  listOf,
  LOGIN,
  oneOf,
  OptionTable,
  parsedBy,
  protective,
  text,
} from "../_internal/base/options.ts";
import { certificatesIn } from "../_internal/socket/certificate.ts";
import type { RemoteOptions } from "./options.ts";

export const TLS_MODES = ["implicit", "starttls", "opportunistic", "none"];

const OAUTH = new OptionTable("remoteOAuth", {
  username: text(),
  token: callback(),
});

export const REMOTE_OPTIONS = new OptionTable(
  "the options of a proxy",
  {
    remoteAddress: parsedBy(),
    remoteTls: protective(oneOf(TLS_MODES)),
    remoteCaCerts: protective(listOf(parsedBy())),
    remoteName: protective(text()),
    remoteAuth: LOGIN.nested("username", "password"),
    remoteOAuth: OAUTH.nested("username", "token"),
    allowInsecureRemoteAuth: flag(),
    relayTimeout: duration(120_000),
    maxRemoteConnections: count(Infinity),
  } satisfies EntriesOf<RemoteOptions>,
);

/** A server that mail is passed on to, and how to speak to it. */
export type Route = RemoteOptions & {
  remoteAddress: Address;
  remoteName: string;
  relayTimeout: number;
  maxRemoteConnections: number;
  /** The name to greet with, if the user chose one. */
  fqdn?: string;
  isLmtp?: boolean;
};

/** Checks the options, and fills them in. */
export function routeOf(options: RemoteOptions): Route {
  if (!options?.remoteAddress) {
    throw new TypeError("A proxy needs the remoteAddress option");
  }
  const route = REMOTE_OPTIONS.read(options);
  const address = resolveAddress(route.remoteAddress);
  const namesTls = route.remoteCaCerts?.length || route.remoteName;
  const wantsTls = namesTls || route.remoteAuth || route.remoteOAuth;
  route.remoteTls ??= wantsTls ? "opportunistic" : "none";
  if (namesTls && route.remoteTls === "none") {
    REMOTE_OPTIONS.warn('With remoteTls "none", no certificate is checked');
  }
  if ("path" in address && /implicit|starttls/.test(route.remoteTls)) {
    throw new TypeError("remoteTls can't be used on a Unix socket");
  }
  if (route.remoteAuth && route.remoteOAuth) {
    throw new TypeError("Give remoteAuth or remoteOAuth, not both");
  }
  route.remoteCaCerts &&= route.remoteCaCerts.flatMap((pem) =>
    certificatesIn("remoteCaCerts", pem)
  );
  const { remoteName = "path" in address ? "" : address.hostname } = route;
  return { ...route, remoteAddress: address, remoteName };
}
