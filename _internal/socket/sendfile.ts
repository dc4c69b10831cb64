// Linux's sendfile(2) through FFI: a file's bytes reach a socket without passing
// through the process. A read from a cold disk blocks, so a call runs on one of
// Deno's worker threads, unless the same bytes were sent just now and so are still in
// memory. The socket doesn't block: a call takes what there is room for.

import { view } from "../base/bytes.ts";
import { getBuiltinModule } from "../base/builtin.ts";
import { now } from "../base/clock.ts";
import { borrow, giveBack } from "../base/pool.ts";
import { ignore } from "../base/turn.ts";
import { requireLinux } from "../base/platform.ts";
import { explain } from "../base/errors.ts";
import type { Transfer } from "./write_queue.ts";

const SENDFILE_CALL = {
  name: "sendfile",
  parameters: ["i32", "i32", "buffer", "usize"],
  result: "isize",
} as const;

const SYMBOLS = {
  sendfile: SENDFILE_CALL,
  sendfileOnThread: { ...SENDFILE_CALL, nonblocking: true },
  setsockopt: {
    parameters: ["i32", "i32", "i32", "buffer", "u32"],
    result: "i32",
  },
  statx: {
    parameters: ["i32", "buffer", "i32", "u32", "buffer"],
    result: "i32",
  },
} as const;

const IPPROTO_TCP = 6;
const TCP_CORK = 3;
const AT_EMPTY_PATH = 0x1000;
const STATX_INO = 0x100;
const NO_PATH = new Uint8Array(1);
/** A `struct statx`, which is the same on every processor. */
const status = new Uint32Array(64);

/** The most that one call sends, so that a fast client doesn't keep a thread. */
const MAX_STEP = 16 * 1024 * 1024;

/** What an ordinary write sends, to wait for room in the socket. */
const WAITING_STEP = 64 * 1024;

/** Milliseconds after a read for which its bytes are taken to be in the page cache. */
const WARM_TIME = 1000;
const MAX_WARM_RANGES = 1000;

/** The calls, as one listener has loaded them. */
export interface Libc extends Deno.DynamicLibrary<typeof SYMBOLS> {
  /** For ranges that they sent whole, a time since which each byte was read. */
  readonly readSince: Map<string, number>;
}

/** The key, among a server's options, that has its listener load the calls. */
export const SENDFILE: unique symbol = Symbol("sendfile");

/** Throws if the system or the permissions don't allow it. */
export function openLibc(): Libc {
  try {
    requireLinux("it");
    const readSince = new Map<string, number>();
    return Object.assign(Deno.dlopen("libc.so.6", SYMBOLS), { readSince });
  } catch (error) {
    throw explain(error, "Cannot use sendfile");
  }
}

/** A range of a file that is open already. */
export interface FileRange {
  file: Deno.FsFile;
  info: Deno.FileInfo;
  /** Deno hides the descriptor of `file`, so the file is opened once more by this. */
  path: string;
  start: number;
  end: number;
}

/** Deno keeps it under a private symbol, and only for an accepted TCP socket. */
function descriptorOf(socket: object): number | undefined {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) =>
    description === "Deno.internal.fd"
  );
  return key && Reflect.get(socket, key);
}

/** `node:fs` can tell this too, but takes a tenth of the time of a whole file. */
function isFile(libc: Libc, fd: number, { ino, dev }: Deno.FileInfo): boolean {
  if (libc.symbols.statx(fd, NO_PATH, AT_EMPTY_PATH, STATX_INO, status) < 0) {
    return false;
  }
  const [major, minor] = [status[34], status[35]];
  return status[8] + status[9] * 2 ** 32 === ino &&
    (minor >>> 8) * 2 ** 20 + major * 256 + (minor & 255) === dev;
}

function reopen(libc: Libc, { info, path }: FileRange): number | undefined {
  const fs = getBuiltinModule("node:fs");
  let fd: number;
  try {
    // Without the second flag, a FIFO that has taken the file's place would block.
    fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  } catch {
    // It has been removed since, or descriptors are out. `file` can still be copied.
    return undefined;
  }
  if (isFile(libc, fd, info)) return fd;
  fs.closeSync(fd);
}

type Socket = Pick<Deno.Conn, "write">;

/** One range on its way to one socket. */
export class FileTransfer implements Transfer {
  readonly #libc: Libc;
  readonly #range: FileRange;
  readonly #socket: Socket;
  readonly #fds: [socket: number, file: number];
  /** Where the next byte is read. The call moves it on. */
  readonly #offset = new BigInt64Array(1);
  readonly #key: string;
  readonly #startedAt = now();
  #isSocketFull = false;
  #step: Promise<unknown> | undefined;
  #call: Promise<unknown> | undefined;

  /** `undefined` if the range must be copied in the ordinary way. */
  static open(
    libc: Libc,
    range: FileRange,
    socket: Socket,
  ): FileTransfer | undefined {
    const socketFd = descriptorOf(socket);
    if (socketFd === undefined) return undefined;
    const fileFd = reopen(libc, range);
    if (fileFd === undefined) return undefined;
    return new FileTransfer(libc, range, socket, [socketFd, fileFd]);
  }

  private constructor(
    libc: Libc,
    range: FileRange,
    socket: Socket,
    fds: [number, number],
  ) {
    this.#libc = libc;
    this.#range = range;
    this.#socket = socket;
    this.#fds = fds;
    const { info, start, end } = range;
    this.#offset[0] = BigInt(start);
    this.#key = [info.dev, info.ino, Number(info.ctime), start, end].join();
  }

  get length(): number {
    return this.#range.end - Number(this.#offset[0]);
  }

  /** A call that has the socket's number. Close the socket only when this is over. */
  get call(): Promise<unknown> | undefined {
    return this.#call;
  }

  /**
   * While corked, the socket sends only full packets, so a reply's head shares one
   * with the file. Call it only while the socket is open.
   */
  setCorked(isCorked: boolean): void {
    const value = Int32Array.of(Number(isCorked));
    this.#libc.symbols.setsockopt(
      this.#fds[0],
      IPPROTO_TCP,
      TCP_CORK,
      value,
      4,
    );
  }

  sendSome(): Promise<number> {
    return this.#step = this.#isSocketFull
      ? this.#copySome()
      : this.#spliceSome();
  }

  async close(): Promise<void> {
    await this.#step?.catch(ignore);
    getBuiltinModule("node:fs").closeSync(this.#fds[1]);
    const { readSince } = this.#libc;
    if (readSince.size >= MAX_WARM_RANGES) readSince.clear();
    if (this.length === 0) readSince.set(this.#key, this.#startedAt);
  }

  get #isWarm(): boolean {
    const since = this.#libc.readSince.get(this.#key) ?? -Infinity;
    return now() - since < WARM_TIME;
  }

  async #spliceSome(): Promise<number> {
    const wanted = Math.min(this.length, MAX_STEP);
    const { sendfile, sendfileOnThread } = this.#libc.symbols;
    const args = [...this.#fds, this.#offset, BigInt(wanted)] as const;
    const size = Number(
      this.#isWarm
        ? sendfile(...args)
        : await (this.#call = sendfileOnThread(...args)),
    );
    this.#call = undefined;
    // If the cause was not a full socket, the ordinary read or write reports it.
    this.#isSocketFull = size < wanted;
    return Math.max(size, 0);
  }

  async #copySome(): Promise<number> {
    const { file, path } = this.#range;
    const block = borrow(WAITING_STEP);
    const room = view(block, 0, Math.min(this.length, WAITING_STEP));
    file.seekSync(this.#offset[0], Deno.SeekMode.Start);
    const size = this.#isWarm ? file.readSync(room) : await file.read(room);
    if (size === null) {
      throw new Error(`${path} has shrunk while it was being sent`);
    }
    const written = await this.#socket.write(view(block, 0, size));
    giveBack(block);
    this.#offset[0] += BigInt(written);
    this.#isSocketFull = false;
    return written;
  }
}
