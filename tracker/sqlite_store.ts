import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";
import { explain, printError, report } from "../_internal/base/errors.ts";
import { openDatabase } from "./_database.ts";
import {
  type Journal,
  type StoredPeer,
  type StoredTorrent,
  Swarms,
} from "./_swarms.ts";
import { closedStore, TrackerError } from "./error.ts";
import { MemoryStore, type MemoryStoreOptions } from "./memory_store.ts";
import type { Full, PeerUpdate, Sample } from "./store.ts";

/** Options of an `SQLiteStore`. */
export interface SQLiteStoreOptions extends MemoryStoreOptions {
  /** Hears once of each spell in which saving fails. By default it prints. */
  onError?: (error: unknown) => void;
}

const SAVE_AFTER = 1000;

/** Saving blocks, so this many changes are saved without waiting for more. */
const BATCH = 1000;

/**
 * Serves swarms from memory, and saves each change to an SQLite file within a
 * second. It needs `--allow-read` and `--allow-write`.
 *
 * @example
 * ```ts
 * import { SQLiteStore, Tracker, TrackerServer } from "@batteries/net/tracker";
 *
 * using store = new SQLiteStore("swarms.db");
 * await new TrackerServer({ port: 6969 }, new Tracker({ store })).serveForever();
 * ```
 */
export class SQLiteStore extends MemoryStore {
  readonly #database: DatabaseSync;
  readonly #swarms: Swarms;
  readonly #path: string;
  readonly #onError: (error: unknown) => void;
  #unsaved: [StatementSync, SQLInputValue[]][] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isFailing = false;

  /** Opens or makes the file. One of another kind or version is refused. */
  constructor(path: string, options: SQLiteStoreOptions = {}) {
    const swarms = new Swarms(options.random);
    super(options, swarms);
    this.#swarms = swarms;
    this.#path = path;
    this.#onError = options.onError ?? printError;
    let database: DatabaseSync | undefined;
    try {
      this.#database = database = openDatabase(path);
      this.#load(swarms);
      swarms.journal = this.#journal();
    } catch (error) {
      database?.close();
      throw explain(error, `Cannot open ${path}`);
    }
    addEventListener("unload", this.#trySave);
  }

  /** While the file can't be written, it asks the peer to come back later. */
  override announce(update: PeerUpdate): Sample | Full {
    if (!this.#database.isOpen) throw closedStore();
    if (this.#isFailing) throw TrackerError.unavailable();
    return super.announce(update);
  }

  /** Saves, and closes the file. */
  override close(): void {
    if (!this.#database.isOpen) return;
    removeEventListener("unload", this.#trySave);
    this.#swarms.journal = undefined;
    try {
      this.#save();
    } finally {
      this.#database.close();
    }
  }

  #load(swarms: Swarms): void {
    const rows = <Row>(query: string) =>
      this.#database.prepare(query).iterate() as Iterable<Row>;
    const peers = rows<StoredPeer>(
      "SELECT info_hash infoHash, address, peer_id peerId, flags, expires FROM peers",
    );
    for (const peer of peers) swarms.restorePeer(peer);
    const torrents = rows<StoredTorrent>(
      "SELECT info_hash infoHash, downloads, keep_until keepUntil FROM torrents",
    );
    for (const torrent of torrents) swarms.restoreTorrent(torrent);
  }

  #journal(): Journal {
    const writer = (query: string) => {
      const statement = this.#database.prepare(query);
      return (...values: SQLInputValue[]) => {
        const count = this.#unsaved.push([statement, values]);
        if (count >= BATCH && !this.#isFailing) this.#trySave();
        else this.#schedule();
      };
    };
    const putPeer = writer("REPLACE INTO peers VALUES (?, ?, ?, ?, ?)");
    const putTorrent = writer("REPLACE INTO torrents VALUES (?, ?, ?)");
    return {
      putPeer: ({ infoHash, address, peerId, flags, expires }) =>
        putPeer(infoHash, address, peerId, flags, expires),
      putTorrent: ({ infoHash, downloads, keepUntil }) =>
        putTorrent(infoHash, downloads, keepUntil),
      dropPeer: writer("DELETE FROM peers WHERE info_hash = ? AND address = ?"),
      dropTorrent: writer("DELETE FROM torrents WHERE info_hash = ?"),
    };
  }

  #schedule(): void {
    if (this.#timer !== undefined) return;
    Deno.unrefTimer(this.#timer = setTimeout(this.#trySave, SAVE_AFTER));
  }

  #save(): void {
    const database = this.#database;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    try {
      database.exec("BEGIN");
      for (const [statement, values] of this.#unsaved) statement.run(...values);
      database.exec("COMMIT");
      this.#unsaved = [];
    } catch (error) {
      if (database.isTransaction) database.exec("ROLLBACK");
      throw explain(error, `Cannot save to ${this.#path}`);
    }
  }

  readonly #trySave = (): void => {
    try {
      this.#save();
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing) report(() => this.#onError(error));
      this.#isFailing = true;
      this.#schedule();
    }
  };
}
