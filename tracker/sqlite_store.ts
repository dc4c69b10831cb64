import type { DatabaseSync, SQLInputValue, StatementSync } from "node:sqlite";
import { explain, printError, report } from "../_internal/base/errors.ts";
import { callback, OptionTable } from "../_internal/base/options.ts";
import { nextTurn } from "../_internal/base/turn.ts";
import { openDatabase } from "./_database.ts";
import type { Journal, StoredPeer, StoredTorrent, Swarms } from "./_swarms.ts";
import { closedStore, TrackerError } from "./error.ts";
import {
  MEMORY_OPTIONS,
  MemoryStore,
  type MemoryStoreOptions,
  swarmsOf,
} from "./memory_store.ts";
import type { Full, PeerUpdate, Sample } from "./store.ts";

/** Options of an `SQLiteStore`. */
export interface SQLiteStoreOptions extends MemoryStoreOptions {
  /** Hears once of each spell in which saving fails. By default it prints. */
  onError?: (error: unknown) => void;
}

const SAVE_AFTER = 1000;

/** Saving blocks, so this many changes are saved without waiting for more. */
const BATCH = 1000;

/** What a sweep searches for expired rows before it lets requests in. */
const ROWS_PER_TURN = 500;
const SWARMS_PER_TURN = 50;

/** These sort before and after every address. */
const FIRST_ADDRESS = new Uint8Array(1);
const LAST_ADDRESS = new Uint8Array(19).fill(255);

/**
 * Serves swarms from memory, and saves each change to an SQLite file within a
 * second. It needs `--allow-read` and `--allow-write`.
 *
 * @example
 * ```ts
 * import { SQLiteStore, Tracker } from "@batteries/net/tracker";
 * import assert from "node:assert/strict";
 *
 * const folder = await Deno.makeTempDir();
 * const store = new SQLiteStore(`${folder}/swarms.db`);
 * await new Tracker({ store }).announce({
 *   protocol: "http",
 *   ip: "192.0.2.1",
 *   path: "/announce",
 *   infoHash: "ab".repeat(20),
 *   peerId: new Uint8Array(20),
 *   port: 6881,
 *   left: 0,
 *   uploaded: 0,
 *   downloaded: 0,
 * });
 * store.close();
 *
 * const again = new SQLiteStore(`${folder}/swarms.db`);
 * assert.equal(again.totals().seeders, 1);
 * again.close();
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export class SQLiteStore extends MemoryStore {
  readonly #database: DatabaseSync;
  readonly #swarms: Swarms;
  readonly #path: string;
  readonly #onError: (error: unknown) => void;
  #unsaved: [StatementSync, SQLInputValue[]][] = [];
  /** By torrent, the time up to which its rows have expired but are still there. */
  readonly #expired = new Map<string, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isFailing = false;
  #isDeleting = false;

  static {
    const entries = { ...MEMORY_OPTIONS.entries, onError: callback() };
    new OptionTable("SQLiteStore's options", entries).attachTo(this);
  }

  /** Opens or makes the file. One of another kind or version is refused. */
  constructor(path: string, options: SQLiteStoreOptions = {}) {
    super(options);
    const swarms = this.#swarms = swarmsOf(this);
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

  /** It also starts to delete the rows of expired peers, in the background. */
  override async sweep(now: number): Promise<void> {
    await super.sweep(now);
    if (this.#isDeleting || this.#expired.size === 0) return;
    this.#deleteInTurns().catch((error) => report(() => this.#onError(error)));
  }

  /** Saves, and closes the file. */
  override close(): void {
    if (!this.#database.isOpen) return;
    removeEventListener("unload", this.#trySave);
    this.#swarms.journal = undefined;
    try {
      this.#save();
      for (const _ of this.#deleteExpired());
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

  async #deleteInTurns(): Promise<void> {
    const steps = this.#deleteExpired();
    this.#isDeleting = true;
    try {
      while (this.#database.isOpen && !this.#isFailing && !steps.next().done) {
        this.#trySave();
        await nextTurn();
      }
    } finally {
      this.#isDeleting = false;
    }
  }

  /** Deletes expired rows in the order of their keys, and yields now and then. */
  *#deleteExpired(): Generator<void> {
    const findEnd = this.#database.prepare(
      `SELECT address FROM peers WHERE info_hash = ? AND address > ?
       ORDER BY address LIMIT 1 OFFSET ${ROWS_PER_TURN}`,
    );
    const deleteRange = this.#writer(
      `DELETE FROM peers WHERE info_hash = ? AND address > ? AND address <= ?
       AND expires <= ?`,
    );
    let swarms = 0;
    for (const [infoHash, time] of this.#expired) {
      for (let start: SQLInputValue = FIRST_ADDRESS; start !== LAST_ADDRESS;) {
        const end: SQLInputValue = findEnd.get(infoHash, start)?.address ??
          LAST_ADDRESS;
        deleteRange(infoHash, start, end, time);
        start = end;
        if (end !== LAST_ADDRESS) yield;
      }
      if (this.#expired.get(infoHash) === time) this.#expired.delete(infoHash);
      if (++swarms % SWARMS_PER_TURN === 0) yield;
    }
  }

  /** Gives a function that queues a change. */
  #writer(query: string): (...values: SQLInputValue[]) => void {
    const statement = this.#database.prepare(query);
    return (...values) => {
      const count = this.#unsaved.push([statement, values]);
      if (count >= BATCH && !this.#isFailing) this.#trySave();
      else this.#schedule();
    };
  }

  #journal(): Journal {
    const putPeer = this.#writer("REPLACE INTO peers VALUES (?, ?, ?, ?, ?)");
    const putTorrent = this.#writer("REPLACE INTO torrents VALUES (?, ?, ?)");
    return {
      putPeer: ({ infoHash, address, peerId, flags, expires }) =>
        putPeer(infoHash, address, peerId, flags, expires),
      putTorrent: ({ infoHash, downloads, keepUntil }) =>
        putTorrent(infoHash, downloads, keepUntil),
      expirePeers: (infoHash, now) => this.#expired.set(infoHash, now),
      dropPeer: this.#writer(
        "DELETE FROM peers WHERE info_hash = ? AND address = ?",
      ),
      dropTorrent: this.#writer("DELETE FROM torrents WHERE info_hash = ?"),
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
