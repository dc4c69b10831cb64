// The SQLite file. Times are milliseconds since 1970; `address` is the IP address
// and the port, in 6 or 18 bytes; `flags` are those of _counts.ts.

import type { DatabaseSync } from "node:sqlite";
import { getBuiltinModule } from "../_internal/base/builtin.ts";
import { messageOf } from "../_internal/base/errors.ts";

/** "BTrk", in the header field that tells whose file it is. */
const APPLICATION_ID = 0x4254726b;
const FORMAT_VERSION = 1;

const SCHEMA = `
  CREATE TABLE peers (
    info_hash TEXT NOT NULL,
    address BLOB NOT NULL,
    peer_id BLOB NOT NULL,
    flags INTEGER NOT NULL,
    expires INTEGER NOT NULL,
    PRIMARY KEY (info_hash, address)
  ) WITHOUT ROWID;
  CREATE TABLE torrents (
    info_hash TEXT PRIMARY KEY,
    downloads INTEGER NOT NULL,
    keep_until INTEGER NOT NULL
  ) WITHOUT ROWID;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};`;

/** Whether the file is still empty. Throws if it is not ours to change. */
function inspect(database: DatabaseSync): boolean {
  const ask = (query: string) =>
    Object.values(database.prepare(query).get()!)[0];
  const owner = ask("PRAGMA application_id");
  const version = ask("PRAGMA user_version");
  const tables = ask("SELECT count(*) FROM sqlite_schema");
  if (owner === 0 && version === 0 && tables === 0) return true;
  if (owner !== APPLICATION_ID) throw new Error("it is not a tracker's store");
  if (version === FORMAT_VERSION) return false;
  throw new Error(
    `its format has version ${version}, and this release knows ${FORMAT_VERSION}`,
  );
}

/** SQLite doesn't say why it can't open or write a file. */
function whyNoAccess(path: string): string {
  let exists = false;
  try {
    if (Deno.statSync(path).isDirectory) return "it is a folder";
    exists = true;
  } catch {
    // Opening it tells a missing file from a missing folder.
  }
  try {
    Deno.openSync(path, { write: true, create: true }).close();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) {
      return "its folder does not exist";
    }
    const isRefusal = /^(EACCES|EPERM|EROFS)$/.test(Object(error).code);
    if (!isRefusal) return messageOf(error);
    if (exists) return "the file is read-only";
  }
  return "its folder is read-only, and SQLite must make files there";
}

export function openDatabase(path: string): DatabaseSync {
  let database: DatabaseSync | undefined;
  try {
    database = new (getBuiltinModule("node:sqlite").DatabaseSync)(path);
    inspect(database);
    database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    // The swarms are served from memory, so a second tracker must be kept out,
    // while a backup must get in. In WAL mode each connection holds a shared lock
    // from its first read on. So the exclusive lock, which is taken here only for
    // a moment, can't be had while another tracker has the file open.
    inspect(database);
    database.exec("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
    // Setting the version again shows now whether the file can be written.
    database.exec(
      inspect(database) ? SCHEMA : `PRAGMA user_version = ${FORMAT_VERSION}`,
    );
    database.exec("PRAGMA locking_mode = NORMAL; COMMIT");
    return database;
  } catch (error) {
    database?.close();
    const message = messageOf(error);
    const reason = /database is locked/.test(message)
      ? "it is locked, since another program has it open"
      : /unable to open|readonly/.test(message) && whyNoAccess(path);
    throw reason ? new Error(reason, { cause: error }) : error;
  }
}
