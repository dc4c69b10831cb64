import {
  checked,
  count,
  type EntriesOf,
  flag,
  instanceOf,
  listOf,
  LOGIN,
  OptionTable,
  parsedBy,
  protective,
} from "../_internal/base/options.ts";
import type { ListenAddressInit } from "../_internal/socket/options.ts";
import { REMOTE_OPTIONS } from "../smtpd/_courier.ts";
import type {
  Credentials,
  RemoteOptions,
  SMTPServerOptions,
} from "../smtpd/mod.ts";

/** Where an `Inbox` releases mail to, and for whom. */
export interface ReleaseOptions extends RemoteOptions {
  /** What each recipient must match, such as `/@example\.com$/`. Default: any. */
  allowedRecipients?: RegExp;
}

/** Options of an `Inbox`. Those of an `SMTPServer` apply to its mail side. */
export interface InboxOptions extends Omit<SMTPServerOptions, "decodeData"> {
  /**
   * Where to serve the page and the API, or `null` to serve them only through
   * `fetch`. With `cert` and `key` they are served over HTTPS. Default: a free
   * loopback port.
   */
  webAddress?: ListenAddressInit | null;
  /** Keeps the mail in this Maildir, which is made if missing. Default: in memory. */
  maildir?: string;
  /** How many of the newest messages to keep. Default: 500, or all in a Maildir. */
  maxMessages?: number;
  /** How many bytes of them to keep. Default: 256 MiB, or all in a Maildir. */
  maxBytes?: number;
  /** The login that the page and the API ask for. Default: none. */
  uiAuth?: Credentials;
  /**
   * Host names that requests may use, besides `localhost` and its addresses. A page
   * at one of them counts as the inbox's own. Default: none on a loopback address,
   * and any elsewhere.
   */
  allowedHosts?: string[];
  /**
   * Other sites whose pages may use the API, such as `"http://localhost:3000"`,
   * or `"*"` for all. Default: none.
   */
  apiCors?: string[];
  /** Lets `/api/v1/chaos` make a share of the SMTP commands fail. Default: `false`. */
  enableChaos?: boolean;
  /** The server to which the API may pass a message on. Default: none. */
  release?: ReleaseOptions;
}

const RELEASE_OPTIONS = new OptionTable("the option release", {
  ...REMOTE_OPTIONS.entries,
  allowedRecipients: protective(instanceOf(RegExp)),
});

export const INBOX_OPTIONS = new OptionTable(
  "the options of an Inbox",
  {
    webAddress: parsedBy(),
    maildir: checked("a folder's path", (it) => !it || typeof it === "string"),
    maxMessages: count(undefined),
    maxBytes: count(undefined),
    uiAuth: protective(LOGIN.nested("username", "password")),
    allowedHosts: protective(listOf()),
    apiCors: listOf(),
    enableChaos: flag(),
    release: RELEASE_OPTIONS.nested("remoteAddress"),
  } satisfies EntriesOf<Omit<InboxOptions, keyof SMTPServerOptions>>,
);
