import { type Address, isLocal } from "../_internal/base/address.ts";
import { utf8 } from "../_internal/base/bytes.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { messageOf } from "../_internal/base/errors.ts";
import { ipMatcher } from "../_internal/base/ip_ranges.ts";
import { formatJson } from "../_internal/base/log.ts";
import { print } from "../_internal/base/output.ts";
import { isSameSecret } from "../_internal/base/secret.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
  nearest,
  parseFlags,
  parseNumber,
  parsePort,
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
import { logDelivery, logRefusal } from "../_internal/mail/delivery_log.ts";
import {
  hostnameOf,
  invalid,
  isUrl,
  parseAddress,
  parseRemote,
  REMOTE_FLAGS,
  REMOTE_HELP,
} from "./_remote_flags.ts";
import { addressMatcher, isMailbox } from "./_address.ts";
import { Reply } from "./_reply.ts";
import { RelayError } from "./_upstream.ts";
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
      --hostname NAME         this machine's name, for the greeting, EHLO and Received
      --accept-recipient PATTERN
                              take only these, as in '*@example.com' (repeatable)
      --lmtp                  speak LMTP
  -s, --size BYTES            largest message (default: 33554432; 0 for no limit)
  -u, --smtputf8              offer SMTPUTF8
${LOGIN_HELP}
      --allow-insecure-auth   let other machines log in without TLS
${SERVER_HELP}
${SMTP_TLS_USAGE}
  -d, --debug                 print the dialogue to standard error
  -n, --nosetuid              ignored, so that Python's command lines work
  -q, --quiet                 don't print or log the mail that is taken

REMOTE is a server to relay to. smtp://[USER[:PASS]@]HOST[:PORT] uses STARTTLS if
that is offered, and smtps:// speaks TLS from the first byte. A bare HOST:PORT
uses no TLS, and needs -c PureProxy. A proxy's default is 127.0.0.1:25.

${REMOTE_HELP}
      --relay-from RANGE      let these clients relay without a login (repeatable)
      --submission            add a missing Date and Message-ID, and drop Bcc
      --rewrite-sender ADDRESS
                              the same, and send all mail from this address
      --max-remote-connections N
                              make further senders wait their turn

Needs --allow-net. Certificates and password files add --allow-read; --maildir
and Unix sockets add --allow-read and --allow-write. With those two, a proxy can
keep large messages in temporary files, to send them again after a hang-up.`;

const PROXY_FLAGS = {
  ...REMOTE_FLAGS,
  "relay-from": { type: "string", multiple: true },
  "rewrite-sender": { type: "string" },
  submission: { type: "boolean" },
  "max-remote-connections": { type: "string" },
} as const;

const FLAGS = {
  ...SERVER_FLAGS,
  ...LOGIN_FLAGS,
  ...SMTP_TLS_FLAGS,
  ...PROXY_FLAGS,
  hostname: { type: "string" },
  "accept-recipient": { type: "string", multiple: true },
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

type Flags = ReturnType<typeof parseFlags<typeof FLAGS>>["values"];

function parseLocal(text: string | undefined, { port, bind }: Flags): Address {
  const address = parseAddress(text ?? "8025");
  const isTwice = text !== undefined &&
    (port !== undefined || bind !== undefined && !/^:?\d+$/.test(text));
  if (isTwice) {
    throw new UsageError(
      `Unexpected argument ${excerpt(text)}: the address is given twice`,
    );
  }
  if ("path" in address) return address;
  return {
    hostname: bind === undefined ? address.hostname : hostnameOf(bind),
    port: port === undefined ? address.port : parsePort(port),
  };
}

/** The options that stand for one flag each. A mistake is named by its flag. */
function optionsOf(flags: Flags): Partial<ServerOptions> {
  const { hostname: fqdn, "rewrite-sender": rewriteSender } = flags;
  const relayFrom = flags["relay-from"];
  const acceptRecipients = flags["accept-recipient"];
  if (fqdn !== undefined && !/^(?![\d.]+$)[\w.-]+$|^\[[\w:.]+\]$/.test(fqdn)) {
    throw invalid("--hostname", fqdn, "a name; for an address, use --bind");
  }
  if (rewriteSender !== undefined && !isMailbox(rewriteSender)) {
    throw invalid("--rewrite-sender", rewriteSender, "a bare ASCII address");
  }
  try {
    ipMatcher("--relay-from", relayFrom);
    addressMatcher("--accept-recipient", acceptRecipients ?? []);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  const numberOf = (name: "size" | "max-remote-connections", min: number) =>
    flags[name] === undefined
      ? undefined
      : parseNumber(`--${name}`, flags[name], min, Number.MAX_SAFE_INTEGER);
  return {
    fqdn,
    rewriteSender,
    relayFrom,
    acceptRecipients,
    submission: flags.submission,
    lmtp: flags.lmtp,
    enableSMTPUTF8: flags.smtputf8,
    debug: flags.debug,
    allowInsecureAuth: flags["allow-insecure-auth"],
    dataSizeLimit: numberOf("size", 0),
    maxRemoteConnections: numberOf("max-remote-connections", 1),
  };
}

/** A user's class may spread the options over defaults of its own. */
function withoutUnset<T extends object>(options: T): T {
  const set = Object.entries(options).filter(([, one]) => one !== undefined);
  return Object.fromEntries(set) as T;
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
  const prints = Server === DebuggingServer;
  const stores = Server === MaildirServer;
  if (Object.values(CLASSES).includes(Server) && stores !== !!flags.maildir) {
    throw new UsageError("--maildir DIR and MaildirServer go together");
  }
  const isForProxy = isUrl(remote) ||
    Object.keys(PROXY_FLAGS).some((name) => name in flags);
  if (isForProxy && (prints || stores)) {
    throw new UsageError(`A ${Server.name} does not relay: use -c PureProxy`);
  }

  // A class with a constructor of its own may read any option.
  const takesDirectory = Server.length > 0 ||
    Server.prototype instanceof MaildirServer;
  // A failed handshake is logged as a refusal.
  delete settings.tls?.onHandshakeError;
  const options = withoutUnset<Partial<ServerOptions>>({
    ...relay,
    ...smtpTlsOptions(flags, settings.tls),
    ...(prints || stores) && { acceptAnyLogin: !login },
    proxyProtocol: settings.proxyProtocol,
    directory: takesDirectory ? flags.maildir : undefined,
    ...optionsOf(flags),
    requireAuth: !!login,
    onRefusal: (refusal) => logRefusal(log, refusal),
    onDelivery(delivery) {
      const failed = delivery.replies.some((one) => new Reply(one).isRefusal);
      if (failed || !(flags.quiet || prints)) logDelivery(log, delivery);
    },
  });
  const server = new Server(address, options as ServerOptions);
  if (login) {
    const secret = `${login.username}\0${login.password}`;
    server.authenticate = ({ username, password }) =>
      isSameSecret(`${username}\0${password}`, secret);
  }
  if (server.handleError === SMTPServer.prototype.handleError) {
    // What kept a message from being relayed is in the line of its refusal.
    server.handleError = (error, peer) => {
      if (!(error instanceof RelayError)) log.error(error, peer);
    };
  }
  if (prints && flags.quiet) server.processMessage = () => {};
  else if (prints && log.format === "json") server.processMessage = printAsJson;

  if ((prints || stores) && positionals.length === 2) {
    log.warn(`Mail is not relayed to ${remote}: for that, add -c PureProxy`);
  }
  if (flags.maildir !== undefined && !("directory" in server)) {
    log.warn("--maildir has no effect unless your class extends MaildirServer");
  }
  const isOpen = !isLocal(server.serverAddress) || settings.proxyProtocol;
  const relays = Server === PureProxy || Server === MailmanProxy;
  if (isOpen && login && !settings.tls && !flags["allow-insecure-auth"]) {
    log.warn(
      "No other machine can log in, because there is no certificate: " +
        "add --tls, --tls-cert or --allow-insecure-auth",
    );
  } else if (isOpen && relays && !login && !flags["relay-from"]) {
    log.warn("No other machine can relay: add --auth or --relay-from");
  }
  const protocol = flags.lmtp ? "LMTP" : "SMTP";
  const where = reachableAddresses(server.serverAddress).join(", ");
  const banner = `Receiving mail over ${protocol} on ${where}`;
  await serveUntilSignal(server, banner, settings);
}
