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
import {
  parseRemote,
  REMOTE_FLAGS,
  REMOTE_HELP,
} from "../smtpd/_remote_flags.ts";
import type { Credentials } from "../smtpd/mod.ts";
import { parseOrigins } from "./_access.ts";
import type { ReleaseOptions } from "./_options.ts";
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

These let the API pass a message on.

      --release URL           the server, as smtp[s]://[USER[:PASS]@]HOST[:PORT]
      --release-allow REGEX   only to recipients that match, such as '@a\\.test$'
${REMOTE_HELP}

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
  ...REMOTE_FLAGS,
  release: { type: "string" },
  "release-allow": { type: "string" },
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

/** Makes a failure of `parse` a mistake in the use of `flag`. */
function parsing<T>(flag: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new UsageError(`${flag}: ${messageOf(error)}`);
  }
}

function readRelease(
  flags: Parameters<typeof parseRemote>[1] & {
    release?: string;
    "release-allow"?: string;
  },
): ReleaseOptions | undefined {
  const { release, "release-allow": allow } = flags;
  if (release === undefined) {
    const stray = ["release-allow", ...Object.keys(REMOTE_FLAGS)].find((name) =>
      name in flags
    );
    if (stray) throw new UsageError(`--${stray} needs --release`);
    return undefined;
  }
  if (allow === "") throw new UsageError("--release-allow needs a pattern");
  const pattern = parsing("--release-allow", () => RegExp(allow ?? ""));
  const allowedRecipients = allow ? pattern : undefined;
  return { ...parseRemote(release, flags), allowedRecipients };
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
  // As for Mailpit, one value may be a list.
  const origins = flags["api-cors"]?.flatMap((it) => it.trim().split(/[, ]+/));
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
    apiCors: parsing("--api-cors", () => parseOrigins(origins ?? [])),
    release: readRelease(flags),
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
