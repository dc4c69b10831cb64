import { messageOf } from "../_internal/base/errors.ts";
import { isSameSecret } from "../_internal/base/secret.ts";
import { reachableAddresses } from "../_internal/cli/addresses.ts";
import {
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
import { logDelivery } from "../_internal/mail/delivery_log.ts";
import type { Credentials } from "../smtpd/mod.ts";
import { parseOrigins } from "./_access.ts";
import { Inbox } from "./inbox.ts";

export const usage = `Usage: batteries inbox [OPTIONS]

Receives mail on 127.0.0.1:1025, with any login or none, and shows it at
http://127.0.0.1:8025/, where it also serves Mailpit's API.

      --port PORT             port of the page and the API (default: 8025)
      --smtp-port PORT        port that receives mail (default: 1025)
  -b, --bind ADDR             address of both (default: 127.0.0.1)
      --maildir DIR           keep the mail in this Maildir, not in memory
      --max COUNT             keep only this many of the newest messages; 0 keeps
                              all (default: 500 in memory, all in a Maildir)
      --max-bytes BYTES       keep only this many bytes of them; 0 keeps all
                              (default: 256 MiB in memory, all in a Maildir)
      --ui-auth USER:PASS     require this login for the page and the API
      --ui-auth-file FILE     the same, from a file that holds USER:PASS
      --allow-host NAME       answer to this name besides localhost (repeatable)
      --api-cors ORIGIN       let pages of this origin use the API (repeatable)
      --enable-chaos          let the API make SMTP commands fail
  -q, --quiet                 don't log each message

These are for the mail port. The page is always plain HTTP.

  -s, --size BYTES            largest message (default: 33554432; 0 for no limit)
${LOGIN_HELP}
${SMTP_TLS_USAGE}
${SERVER_HELP}

Needs --allow-net. Certificates and login files add --allow-read; --maildir adds
--allow-read and --allow-write.`;

const FLAGS = {
  ...SERVER_FLAGS,
  ...LOGIN_FLAGS,
  ...SMTP_TLS_FLAGS,
  "smtp-port": { type: "string", default: "1025" },
  maildir: { type: "string" },
  max: { type: "string" },
  "max-bytes": { type: "string" },
  size: { type: "string", short: "s" },
  "ui-auth": { type: "string" },
  "ui-auth-file": { type: "string" },
  "allow-host": { type: "string", multiple: true },
  "api-cors": { type: "string", multiple: true },
  "enable-chaos": { type: "boolean" },
} as const;

/** 0 stands for no limit. */
function parseLimit(
  flag: string,
  text: string | undefined,
): number | undefined {
  if (text === undefined) return undefined;
  return parseNumber(flag, text, 0, Number.MAX_SAFE_INTEGER) || Infinity;
}

/** As for Mailpit, one value may be a list. */
function parseCors(values: string[] = []): string[] {
  try {
    return parseOrigins(values.flatMap((value) => value.trim().split(/[, ]+/)));
  } catch (error) {
    throw new UsageError(`--api-cors: ${messageOf(error)}`);
  }
}

/** Reads `--ui-auth` as `--auth` is read, with errors that name the right flag. */
function readUiLogin(auth?: string, file?: string): Credentials | undefined {
  try {
    return readLoginFlags({ auth, "auth-file": file });
  } catch (error) {
    if (error instanceof Error) {
      error.message = error.message.replaceAll(" --auth", " --ui-auth");
    }
    throw error;
  }
}

export async function run(args: string[]): Promise<void> {
  const { values: flags } = parseFlags(args, FLAGS, 0);
  if (flags.maildir === "") throw new UsageError("--maildir needs a folder");
  const settings = readServerFlags(flags);
  const { log, proxyProtocol } = settings;
  const login = readLoginFlags(flags);
  const hostname = flags.bind;
  const inbox = new Inbox({ hostname, port: parsePort(flags["smtp-port"]) }, {
    ...smtpTlsOptions(flags, settings.tls),
    webAddress: { hostname, port: parsePort(flags.port ?? "8025") },
    maildir: flags.maildir,
    maxMessages: parseLimit("--max", flags.max),
    maxBytes: parseLimit("--max-bytes", flags["max-bytes"]),
    dataSizeLimit: parseLimit("--size", flags.size),
    uiAuth: readUiLogin(flags["ui-auth"], flags["ui-auth-file"]),
    allowedHosts: flags["allow-host"],
    apiCors: parseCors(flags["api-cors"]),
    enableChaos: flags["enable-chaos"],
    proxyProtocol,
    requireAuth: !!login,
    allowInsecureAuth: true,
    onDelivery: flags.quiet ? undefined : (it) => logDelivery(log, it),
  });
  inbox.handleError = log.error;
  if (login) {
    const secret = `${login.username}\0${login.password}`;
    inbox.authenticate = ({ username, password }) =>
      isSameSecret(`${username}\0${password}`, secret);
  }
  const mail = reachableAddresses(inbox.serverAddress).join(", ");
  const pages = reachableAddresses(inbox.webAddress!).map((it) =>
    `http://${it}/`
  );
  await serveUntilSignal(
    inbox,
    `Receiving mail over SMTP on ${mail}\nRead it at ${pages.join(", ")}`,
    settings,
  );
}
