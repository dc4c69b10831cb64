// The SQLite file. Times are milliseconds since 1970; `address` is the IP address
// and the port, in 6 or 18 bytes; `flags` are those of _counts.ts.

import { getBuiltinModule } from "node:process";
import type { DatabaseSync } from "node:sqlite";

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

export function openDatabase(path: string): DatabaseSync {
  const database = new (getBuiltinModule("node:sqlite").DatabaseSync)(path);
  try {
    // The swarms are served from memory, so a second writer must be kept out.
    database.exec("PRAGMA locking_mode = EXCLUSIVE");
    const isEmpty = inspect(database);
    database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    database.exec(`BEGIN EXCLUSIVE; ${isEmpty ? SCHEMA : ""} COMMIT`);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}
