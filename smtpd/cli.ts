import { type Address, isLocal } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { formatJson } from "../_internal/base/log.ts";
import { print } from "../_internal/base/output.ts";
import { isSameSecret } from "../_internal/base/secret.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
  nearest,
  parseFlags,
  parseNumber,
  UsageError,
} from "../_internal/cli/flags.ts";
import { serveUntilSignal } from "../_internal/cli/serve.ts";
import {
  LOGIN_FLAGS,
  LOGIN_HELP,
  readLoginFlags,
  readServerFlags,
  SERVER_FLAGS,
  SERVER_HELP,
} from "../_internal/cli/server_flags.ts";
import {
  SMTP_TLS_FLAGS,
  SMTP_TLS_USAGE,
  smtpTlsOptions,
} from "../_internal/cli/smtp_tls.ts";
import { importModule } from "../_internal/cli/user_module.ts";
import { logDelivery } from "../_internal/mail/delivery_log.ts";
import {
  isUrl,
  parseLocal,
  parseRemote,
  REMOTE_FLAGS,
} from "./_cli_addresses.ts";
import { DebuggingServer } from "./debugging_server.ts";
import type { Envelope } from "./envelope.ts";
import { MaildirServer, type MaildirServerOptions } from "./maildir_server.ts";
import { MailmanProxy } from "./mailman_proxy.ts";
import { PureProxy, type PureProxyOptions } from "./pure_proxy.ts";
import { SMTPServer } from "./server.ts";

export const usage = `Usage: batteries smtpd [OPTIONS] [HOST:PORT] [REMOTE]

Receives mail, by default on 127.0.0.1:8025, and prints it. An address with a
slash in it is a Unix socket. Without --auth, a built-in server that prints or
stores mail accepts any login.

      --port PORT             port to listen on; 0 picks a free one
  -b, --bind ADDR             address to listen on; 0.0.0.0 for other machines
  -c, --class CLASS           DebuggingServer (prints; the default), PureProxy
                              (relays), MailmanProxy (feeds Mailman's lists), or
                              a module whose default export extends SMTPServer
      --maildir DIR           store the mail in this Maildir
      --lmtp                  speak LMTP
  -s, --size BYTES            largest message (default: 33554432; 0 for no limit)
  -u, --smtputf8              offer SMTPUTF8
${LOGIN_HELP}
      --allow-insecure-auth   let other machines log in without TLS
${SERVER_HELP}
${SMTP_TLS_USAGE}
  -d, --debug                 print the dialogue to standard error
  -n, --nosetuid              ignored, so that Python's command lines work
  -q, --quiet                 don't print or log the mail

REMOTE is a server to relay to. smtp://[USER[:PASS]@]HOST[:PORT] uses STARTTLS if
that is offered, and smtps:// speaks TLS from the first byte. A bare HOST:PORT
uses no TLS, and needs -c PureProxy. A proxy's default is 127.0.0.1:25.

      --remote-password-file FILE
                              the password of the URL's user
      --remote-tls MODE       starttls (required), opportunistic, implicit or none
      --remote-ca FILE        also trust these certificates (PEM)
      --allow-insecure-remote-auth
                              send the password to another machine without TLS

Needs --allow-net. Certificates and password files add --allow-read; --maildir
and Unix sockets add --allow-read and --allow-write. With those two, a proxy can
keep large messages in temporary files, to send them again after a hang-up.`;

const FLAGS = {
  ...SERVER_FLAGS,
  ...LOGIN_FLAGS,
  ...SMTP_TLS_FLAGS,
  ...REMOTE_FLAGS,
  class: { type: "string", short: "c" },
  maildir: { type: "string" },
  lmtp: { type: "boolean" },
  size: { type: "string", short: "s" },
  smtputf8: { type: "boolean", short: "u" },
  "allow-insecure-auth": { type: "boolean" },
  debug: { type: "boolean", short: "d" },
  nosetuid: { type: "boolean", short: "n" },
} as const;

type ServerOptions = PureProxyOptions & MaildirServerOptions;
type ServerClass = new (
  address: Address,
  options: ServerOptions,
) => SMTPServer<Address>;

const CLASSES: Record<string, ServerClass> = {
  DebuggingServer,
  MaildirServer,
  MailmanProxy,
  PureProxy,
};

async function findClass(name: string): Promise<ServerClass> {
  const builtIn = name.replace(/^smtpd\./, "");
  if (Object.hasOwn(CLASSES, builtIn)) return CLASSES[builtIn];
  if (!/\.m?[jt]s$/.test(name)) {
    const names = Object.keys(CLASSES);
    const near = nearest(builtIn, names.map((name) => name.toLowerCase()));
    const meant = names.find((name) => name.toLowerCase() === near);
    const hint = meant ? `; did you mean ${meant}?` : "";
    throw new UsageError(`Unknown class ${excerpt(name)}${hint}`);
  }
  const found = (await importModule(name)).default;
  const isServer = typeof found === "function" &&
    typeof found.prototype?.processMessage === "function";
  if (isServer) return found as ServerClass;
  throw new Error(
    `The default export of ${name} is not an SMTPServer class: write "export default class extends SMTPServer"`,
  );
}

/** A user's class may spread the options over defaults of its own. */
function withoutUnset<T extends object>(options: T): T {
  const entries = Object.entries(options);
  return Object.fromEntries(
    entries.filter(([, value]) => value !== undefined),
  ) as T;
}

/** With the fields that `logDelivery` gives a stored message. */
function printAsJson(envelope: Envelope<Address>): void {
  const { peer, mailFrom: from, rcptTos: to, user, secure: tls, data } =
    envelope;
  const fields = { peer, from, to, user, tls, bytes: data.length, status: 250 };
  print(formatJson({ ...fields, data: utf8(data) }));
}

export async function run(args: string[]): Promise<void> {
  const { values: flags, positionals } = parseFlags(args, FLAGS, 2);
  const hasPort = flags.port !== undefined;
  const isOnlyRemote = positionals.length === 1 &&
    (isUrl(positionals[0]) || hasPort && flags.class !== undefined);
  const [local, remote = "25"] = isOnlyRemote
    ? [undefined, ...positionals]
    : positionals;
  const address = parseLocal(local, flags);
  const relay = parseRemote(remote, flags);
  const login = readLoginFlags(flags);
  const settings = readServerFlags(flags);
  const { log } = settings;
  if (flags.debug && log.format === "json") {
    throw new UsageError(
      "--debug prints text, so it can't go with --log-format json",
    );
  }

  const usualClass = flags.maildir !== undefined
    ? "MaildirServer"
    : isUrl(remote)
    ? "PureProxy"
    : "DebuggingServer";
  const Server = await findClass(flags.class ?? usualClass);
  const [prints, stores] = [
    Server === DebuggingServer,
    Server === MaildirServer,
  ];
  if (Object.values(CLASSES).includes(Server) && stores !== !!flags.maildir) {
    throw new UsageError("--maildir DIR and MaildirServer go together");
  }
  const isForProxy = isUrl(remote) ||
    Object.keys(REMOTE_FLAGS).some((name) => name in flags);
  if (isForProxy && (prints || stores)) {
    throw new UsageError(`A ${Server.name} does not relay: use -c PureProxy`);
  }

  const server = new Server(
    address,
    withoutUnset<ServerOptions>({
      ...relay,
      ...smtpTlsOptions(flags, settings.tls),
      ...(prints || stores) && { acceptAnyLogin: !login },
      proxyProtocol: settings.proxyProtocol,
      directory: flags.maildir ?? "",
      lmtp: flags.lmtp,
      enableSMTPUTF8: flags.smtputf8,
      debug: flags.debug,
      dataSizeLimit: flags.size === undefined
        ? undefined
        : parseNumber("--size", flags.size, 0, Number.MAX_SAFE_INTEGER),
      requireAuth: !!login,
      allowInsecureAuth: flags["allow-insecure-auth"],
      onDelivery: flags.quiet || prints
        ? undefined
        : (delivery) => logDelivery(log, delivery),
    }),
  );
  if (login) {
    const secret = `${login.username}\0${login.password}`;
    server.authenticate = ({ username, password }) =>
      isSameSecret(`${username}\0${password}`, secret);
  }
  if (server.handleError === SMTPServer.prototype.handleError) {
    server.handleError = log.error;
  }
  if (prints && flags.quiet) server.processMessage = () => {};
  else if (prints && log.format === "json") server.processMessage = printAsJson;

  if ((prints || stores) && positionals.length === 2) {
    log.warn(`Mail is not relayed to ${remote}: for that, add -c PureProxy`);
  }
  if (flags.maildir !== undefined && !("directory" in server)) {
    log.warn("--maildir has no effect unless your class extends MaildirServer");
  }
  const hasRemotePeers = !isLocal(server.serverAddress) ||
    settings.proxyProtocol;
  if (
    hasRemotePeers && login && !settings.tls && !flags["allow-insecure-auth"]
  ) {
    log.warn(
      "No other machine can log in, because there is no certificate: " +
        "add --tls, --tls-cert or --allow-insecure-auth",
    );
  } else if (
    hasRemotePeers && !login &&
    (Server === PureProxy || Server === MailmanProxy)
  ) {
    log.warn("No other machine can relay, because none can log in: add --auth");
  }
  const protocol = flags.lmtp ? "LMTP" : "SMTP";
  const where = reachableAddresses(server.serverAddress).join(", ");
  await serveUntilSignal(
    server,
    `Receiving mail over ${protocol} on ${where}`,
    settings,
  );
}
