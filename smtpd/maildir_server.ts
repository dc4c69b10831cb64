import { dirname, join, resolve } from "node:path";
import type {
  Address,
  AddressInit,
  NetAddress,
} from "../_internal/base/address.ts";
import { explain } from "../_internal/base/errors.ts";
import { concat, toBytes, view } from "../_internal/base/bytes.ts";
import { ignore } from "../_internal/base/turn.ts";
import { offices } from "./_settings.ts";
import { receivedField } from "./_trace.ts";
import type { Envelope, Verdict } from "./envelope.ts";
import type { SMTPServerOptions } from "./options.ts";
import { SMTPServer } from "./server.ts";

/** Options of a `MaildirServer`. */
export interface MaildirServerOptions extends SMTPServerOptions {
  /** The Maildir. It is made if it is missing. */
  directory: string;
}

// Windows can't open a folder, and so can't sync one.
const SYNCS_FOLDERS = Deno.build.os !== "windows";

function prepare(directory: string): void {
  try {
    for (const name of ["tmp", "new", "cur"]) {
      Deno.mkdirSync(join(directory, name), { recursive: true, mode: 0o700 });
    }
    for (const path of SYNCS_FOLDERS ? [directory, dirname(directory)] : []) {
      const { state } = Deno.permissions.querySync({ name: "read", path });
      if (path !== directory && state !== "granted") continue;
      using folder = Deno.openSync(path);
      folder.syncSync();
    }
  } catch (error) {
    throw explain(error, `Cannot use ${directory} as a Maildir`);
  }
}

async function store(
  directory: string,
  name: string,
  bytes: Uint8Array,
): Promise<void> {
  const draft = join(directory, "tmp", name);
  try {
    {
      const options = { write: true, createNew: true, mode: 0o600 };
      using file = await Deno.open(draft, options);
      for (let at = 0; at < bytes.length;) {
        at += await file.write(view(bytes, at));
      }
      await file.sync();
    }
    await Deno.rename(draft, join(directory, "new", name));
  } catch (error) {
    await Deno.remove(draft).catch(ignore);
    throw error;
  }
  if (!SYNCS_FOLDERS) return;
  using folder = await Deno.open(join(directory, "new"));
  await folder.sync();
}

/**
 * Stores each message in a Maildir, and says 250 once it is safe on disk. The
 * envelope goes in front, as Return-Path, Delivered-To and Received fields.
 *
 * @example
 * ```ts
 * import { MaildirServer } from "@batteries/net/smtpd";
 *
 * await new MaildirServer({ port: 1025 }, { directory: "mail" }).serveForever();
 * ```
 */
export class MaildirServer<Addr extends Address = NetAddress>
  extends SMTPServer<Addr> {
  /** The Maildir, as an absolute path. */
  readonly directory: string;

  /** Makes the Maildir if need be, and listens on `address`. */
  constructor(address: AddressInit, options: MaildirServerOptions) {
    if (!options?.directory) {
      throw new TypeError("A MaildirServer needs the directory option");
    }
    const directory = resolve(options.directory);
    prepare(directory);
    super(address, options);
    this.directory = directory;
  }

  /** Writes the message to `tmp`, syncs it, and moves it into `new`. */
  override processMessage(
    envelope: Envelope<Addr>,
  ): Verdict | Verdict[] | Promise<Verdict | Verdict[]> {
    const { settings } = offices.get(this)!;
    const now = new Date();
    const fields = `Return-Path: <${envelope.mailFrom}>\r\n` +
      envelope.rcptTos.map((to) => `Delivered-To: ${to}\r\n`).join("") +
      receivedField(envelope, settings, now);
    const name = `${Math.floor(+now / 1000)}.` +
      `M${String(+now % 1000 * 1000).padStart(6, "0")}P${Deno.pid}` +
      `R${crypto.randomUUID().replaceAll("-", "")}.` +
      settings.fqdn.slice(0, 64).replace(/[^\w.-]/g, "_");
    return store(
      this.directory,
      name,
      concat([toBytes(fields), envelope.data]),
    );
  }
}
