import { type Address, formatAddress } from "../_internal/base/address.ts";
import {
  importModule,
  parseAuth,
  parseFlags,
  parseNumber,
  parsePort,
  readTlsFlags,
  serveUntilSignal,
  TLS_FLAGS,
  UsageError,
} from "../_internal/cli/command.ts";
import { excerpt } from "../_internal/base/escape.ts";
import { isSameSecret } from "../_internal/base/secret.ts";
import { DebuggingServer } from "./debugging_server.ts";
import { MaildirServer, type MaildirServerOptions } from "./maildir_server.ts";
import { MailmanProxy } from "./mailman_proxy.ts";
import { PureProxy, type PureProxyOptions } from "./pure_proxy.ts";
import type { SMTPServer } from "./server.ts";

export const usage =
  `Usage: batteries smtpd [OPTIONS] [HOST:PORT [REMOTE_HOST:PORT]]

Receives mail, by default on 127.0.0.1:8025, and prints it. An address with a
slash in it is a Unix socket.

  -c, --class CLASS     DebuggingServer (default), PureProxy, MailmanProxy, or
                        a module whose default export extends SMTPServer;
                        proxies relay to REMOTE_HOST:PORT (127.0.0.1:25)
      --maildir DIR     store the mail in this Maildir
      --lmtp            speak LMTP
  -s, --size BYTES      largest message (default: 33554432; 0 for no limit)
  -u, --smtputf8        offer SMTPUTF8
      --auth USER:PASS  require this login
      --tls-cert FILE   offer STARTTLS with this certificate (PEM)
      --tls-key FILE    and this key
  -d, --debug           print the dialogue to standard error
  -n, --nosetuid        has no effect: the user is never changed
  -q, --quiet           don't print the mail

Needs --allow-net. Certificates add --allow-read; --maildir and Unix sockets add
--allow-read and --allow-write.`;

const FLAGS = {
  ...TLS_FLAGS,
  class: { type: "string", short: "c" },
  maildir: { type: "string" },
  lmtp: { type: "boolean" },
  size: { type: "string", short: "s" },
  smtputf8: { type: "boolean", short: "u" },
  auth: { type: "string" },
  debug: { type: "boolean", short: "d" },
  nosetuid: { type: "boolean", short: "n" },
} as const;

type ServerClass = new (
  address: Address,
  options: PureProxyOptions & MaildirServerOptions,
) => SMTPServer<Address>;

const CLASSES: Record<string, ServerClass> = {
  DebuggingServer,
  MaildirServer,
  MailmanProxy,
  PureProxy,
};

function parseAddress(text: string): Address {
  if (text.includes("/")) return { path: text };
  const [, host, port] = /^(?:(.*):)?(\d+)$/.exec(text) ?? [];
  if (!port) {
    throw new UsageError(
      `Invalid address ${excerpt(text)}: expected HOST:PORT`,
    );
  }
  const hostname = !host || host === "localhost" ? "127.0.0.1" : host;
  return { hostname, port: parsePort(port) };
}

async function findClass(name: string): Promise<ServerClass> {
  const builtIn = name.replace(/^smtpd\./, "");
  if (Object.hasOwn(CLASSES, builtIn)) return CLASSES[builtIn];
  if (!/\.m?[jt]s$/.test(name)) {
    throw new UsageError(`Unknown class ${excerpt(name)}`);
  }
  const found = (await importModule(name)).default;
  const isServer = typeof found === "function" &&
    typeof found.prototype?.processMessage === "function";
  if (isServer) return found as ServerClass;
  throw new Error(`The default export of ${name} is not an SMTPServer class`);
}

export async function run(args: string[]): Promise<void> {
  const { values: flags, positionals } = parseFlags(args, FLAGS, 2);
  const [local = "8025", remote = "25"] = positionals;
  const login = parseAuth(flags.auth);
  const stores = flags.maildir !== undefined;
  const Server = await findClass(
    flags.class ?? (stores ? "MaildirServer" : "DebuggingServer"),
  );
  const isBuiltIn = Object.values(CLASSES).includes(Server);
  if (isBuiltIn && (Server === MaildirServer) !== !!flags.maildir) {
    throw new UsageError("--maildir DIR and MaildirServer go together");
  }
  const server = new Server(parseAddress(local), {
    remoteAddress: parseAddress(remote),
    directory: flags.maildir ?? "",
    lmtp: flags.lmtp,
    enableSMTPUTF8: flags.smtputf8,
    debug: flags.debug,
    dataSizeLimit: flags.size === undefined
      ? undefined
      : parseNumber("--size", flags.size, 0, Number.MAX_SAFE_INTEGER),
    starttls: readTlsFlags(flags),
    requireAuth: !!login,
  });
  if (login) {
    const secret = `${login.username}\0${login.password}`;
    server.authenticate = ({ username, password }) =>
      isSameSecret(`${username}\0${password}`, secret);
  }
  if (flags.quiet && Server === DebuggingServer) {
    server.processMessage = () => {};
  }
  const where = formatAddress(server.serverAddress);
  await serveUntilSignal(
    server,
    `Receiving mail over ${flags.lmtp ? "LMTP" : "SMTP"} on ${where}`,
  );
}
