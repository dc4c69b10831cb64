import { type Address, fromDenoAddr } from "../base/address.ts";
import { Deadline } from "../base/deadline.ts";
import { blameIfLost, peerFaultOf } from "../base/errors.ts";
import {
  CONNECTION_DEFAULTS,
  type ConnectionOptions,
  type TlsOptions,
} from "./options.ts";
import { BufferedReader } from "./reader.ts";
import { Linger, UnreadOutput } from "./linger.ts";
import { Progress, unacknowledged } from "./send_buffer.ts";
import {
  type FileRange,
  FileTransfer,
  type Libc,
  SENDFILE,
} from "./sendfile.ts";
import { clientSide, type DialTlsOptions } from "./tls_client.ts";
import { serverSide } from "./tls_server.ts";
import {
  CLOSED,
  type TlsInfo,
  type TlsSide,
  TlsStream,
  type Transport,
} from "./tls_stream.ts";
import { DONE, ignore, onAbort } from "../base/turn.ts";
import type { Work } from "./workload.ts";
import { WriteQueue } from "./write_queue.ts";

// A handler that reads whatever comes may be writing at the same time, as a
// forwarder is. A stop ends its wait only after this long without any output.
const STOP_PAUSE = 1000;

/**
 * Whether an error is a reset, broken pipe or timeout of the connection that is
 * `served`. One from another connection, such as an upstream's, is not routine.
 */
export function isRoutine(error: unknown, served: unknown): boolean {
  const fault = peerFaultOf(error);
  if (!fault) return false;
  return !(served instanceof Connection) || served.closed || !fault.isFatal;
}

/** What a connection runs over: a socket, or a file that acts as one. */
export type Endpoint =
  & Transport
  & Pick<Deno.Conn, "localAddr" | "remoteAddr">
  & Partial<
    Pick<Deno.TcpConn, "ref" | "unref" | "setNoDelay" | "setKeepAlive">
  >;

/** A connection's limits. The object holds its server's other options too. */
export type Settings = Required<ConnectionOptions> & { [SENDFILE]?: Libc };

/**
 * Whether a stop may end a wait for input. If it is `"unknown"`, a stop may when all
 * input has been read, and output was queued after that.
 */
export type Activity = "idle" | "busy" | "unknown";

type Watcher = (isOnlyOutput?: boolean) => void;

const NO_WATCHERS: readonly Watcher[] = [];

/**
 * A socket with buffers, timeouts and a graceful close. It is the `Deno.Conn`
 * that hooks get, so those who read it directly have these too.
 */
export class Connection implements Deno.Conn, Work {
  reader: BufferedReader;
  writer: WriteQueue;
  settings: Settings;
  peer: Address;
  /** What the handshake has settled, once TLS is on. */
  tls: TlsInfo | undefined;
  /** Its server is shutting down. */
  stopping = false;
  /** Nothing more will be read, and nothing more queued. */
  closing = false;
  closed = false;
  slot: number | undefined;

  readonly #endpoint: Endpoint;
  readonly #unread = new UnreadOutput();
  #transport: Transport;
  #activity: Activity = "unknown";
  #watchers = NO_WATCHERS;
  #addresses: { local: Deno.Addr; remote: Deno.Addr } | undefined;
  /** How much input had been read when output was last queued. */
  #answered = 0;
  #writes = 0;
  #readsToTheEnd = false;
  #delivery: Progress | undefined;
  #counting: Promise<unknown> | undefined;
  #transfer: FileTransfer | undefined;
  #outputEnded: Promise<void> | undefined;
  #stopPause: Deadline | undefined;
  #done: Promise<void> | undefined;
  #onClosed: () => void = ignore;
  #writable: WritableStream<Uint8Array> | undefined;

  constructor(endpoint: Endpoint, settings: Settings = CONNECTION_DEFAULTS) {
    this.#endpoint = this.#transport = endpoint;
    this.settings = settings;
    this.peer = fromDenoAddr(endpoint.remoteAddr);
    this.reader = new BufferedReader(this.#transport, this);
    this.writer = this.#newWriter();
    this.configure(this.settings);
  }

  static of(socket: Endpoint): Connection {
    return socket instanceof Connection ? socket : new Connection(socket);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.#unread.stepTime = Math.min(
      settings.lingerTimeout,
      settings.writeTimeout || Infinity,
    );
    this.limitWait();
    this.reader.maxLineLength = settings.maxLineLength;
    this.writer.timeout = settings.writeTimeout;
    this.writer.highWaterMark = settings.highWaterMark;
    this.writer.maxSize = Math.max(
      settings.maxOutputSize,
      settings.highWaterMark,
    );
  }

  get secure(): boolean {
    return this.tls !== undefined;
  }

  /** Whether the last wait for input ran out of time. */
  get timedOut(): boolean {
    return this.reader.timedOut;
  }

  /** Gives the wait for input, from now, and each later one `ms`. 0 is no limit. */
  limitWait(ms: number = this.settings.readTimeout): void {
    this.reader.limitWait(ms);
  }

  /** Says whether the peer is between two requests, or in one. */
  setActivity(activity: Activity): void {
    this.#activity = activity;
  }

  /** Goes on reading what a peer sent before it left, though a write to it has failed. */
  readToTheEnd(): void {
    this.#readsToTheEnd = true;
  }

  /** Whether the peer may still be busy with output, and so be unable to answer. */
  async isDelivering(): Promise<boolean> {
    if (this.isSending()) return true;
    if (this.#unread.isSmall) return false;
    return await this.#progress().isMoving(
      this.settings.writeTimeout || Infinity,
    ) ?? true;
  }

  #progress(): Progress {
    return this.#delivery ??= new Progress(() => this.countUndelivered());
  }

  /** Tells `watcher` of every change of state, for those who don't await. Returns the undo. */
  watch(watcher: Watcher): () => void {
    this.#watchers = [...this.#watchers, watcher];
    return () =>
      this.#watchers = this.#watchers.filter((one) => one !== watcher);
  }

  /** Has the watchers look again. */
  notify(isOnlyOutput = false): void {
    for (const watcher of this.#watchers) watcher(isOnlyOutput);
  }

  get localAddr(): Deno.Addr {
    return this.#addresses?.local ?? this.#endpoint.localAddr;
  }

  get remoteAddr(): Deno.Addr {
    return this.#addresses?.remote ?? this.#endpoint.remoteAddr;
  }

  /** Takes on the addresses that a proxy's header gave, if it gave any. */
  setProxiedAddresses(
    addresses?: { local: Deno.Addr; remote: Deno.Addr },
  ): void {
    this.#addresses = addresses;
    this.peer = fromDenoAddr(this.remoteAddr);
    // The header needs no answer.
    this.outputQueued();
  }

  read(into: Uint8Array): Promise<number | null> {
    return this.reader.readInto(into);
  }

  async write(bytes: Uint8Array): Promise<number> {
    await this.writer.write(bytes);
    return bytes.length;
  }

  /**
   * Sends a range of a file behind what is queued, without copying it. Gives `false`,
   * having sent nothing, where that can't be done: under TLS, or unless the server asked for it.
   */
  async sendFile(range: FileRange): Promise<boolean> {
    const isPlain = this.#transport === this.#endpoint && !this.#transfer &&
      !this.closing;
    const libc = this.settings[SENDFILE];
    const transfer = isPlain && libc &&
      FileTransfer.open(libc, range, this.#endpoint);
    if (!transfer) return false;
    transfer.setCorked(true);
    try {
      await this.writer.transfer(this.#transfer = transfer);
      return true;
    } finally {
      if (!this.closed) transfer.setCorked(false);
      await transfer.close();
      this.#transfer = undefined;
    }
  }

  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.reader.readable;
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= new WritableStream({
      write: (bytes) => this.writer.write(bytes),
      close: () => this.end(),
      abort: () => this.abort(),
    });
  }

  async closeWrite(): Promise<void> {
    await this.writer.flush();
    try {
      await this.#endOutput();
    } catch (error) {
      throw blameIfLost(error);
    }
  }

  #endOutput(): Promise<void> {
    return this.#outputEnded ??= this.#transport.closeWrite();
  }

  close(): void {
    this.end();
  }

  [Symbol.dispose](): void {
    this.end();
  }

  ref(): void {
    this.#endpoint.ref?.();
  }

  unref(): void {
    this.#endpoint.unref?.();
  }

  setNoDelay(noDelay = true): void {
    // Keeps the second write from overriding the caller's choice.
    this.#writes = 2;
    this.#endpoint.setNoDelay?.(noDelay);
  }

  setKeepAlive(keepAlive = true): void {
    this.#endpoint.setKeepAlive?.(keepAlive);
  }

  /** Calls `listener` when the socket is gone. */
  whenClosed(listener: () => void): void {
    if (this.closed) return listener();
    const earlier = this.#onClosed;
    this.#onClosed = () => {
      earlier();
      listener();
    };
  }

  /**
   * Goes on in TLS, as the server, with a new `reader` and `writer`. Queued
   * output leaves in plain text. Buffered input is dropped (RFC 3207 §4.2).
   */
  startTls(options: TlsOptions): Promise<void> {
    if (this.secure) throw new Error("TLS is already on");
    this.reader.skip(this.reader.buffered);
    return this.acceptTls(options);
  }

  /** Speaks TLS from the next byte on, whether or not that is already buffered. */
  acceptTls(options: TlsOptions): Promise<void> {
    return this.#secure(serverSide(options, this.peer));
  }

  /** Goes on in TLS as the client, whether from the first byte or after STARTTLS. */
  dialTls(options: DialTlsOptions): Promise<void> {
    this.reader.skip(this.reader.buffered);
    return this.#secure(clientSide(options), options.signal);
  }

  /** A handshake that fails or stalls ends the connection. */
  async #secure(side: TlsSide, signal?: AbortSignal): Promise<void> {
    const { reader, writer } = this;
    const { handshakeTimeout } = this.settings;
    reader.limitWait(0);
    const stream = this.#transport = new TlsStream({
      reader,
      writer,
      transport: this.#transport,
    }, side);
    this.#answered = 0;
    this.reader = new BufferedReader(stream, this);
    this.writer = this.#newWriter();
    this.configure(this.settings);
    const deadline = new Deadline(() =>
      stream.giveUp(
        new Deno.errors.TimedOut(`no TLS handshake in ${handshakeTimeout} ms`),
      )
    );
    deadline.set(handshakeTimeout);
    const forget = onAbort(signal, () => this.abort());
    try {
      this.tls = await stream.secured;
    } catch (error) {
      this.abort();
      throw signal?.aborted ? signal.reason : error;
    } finally {
      deadline.dispose();
      forget();
    }
  }

  /** Sends what is queued, then closes. Never rejects. */
  end(): Promise<void> {
    if (this.closed) return DONE;
    if (!this.closing) {
      this.closing = true;
      this.#done = this.#finish();
    }
    return this.#done ?? DONE;
  }

  stop(): void {
    this.stopping = true;
    this.#endIfIdle();
    this.notify();
  }

  abort(failure: unknown = CLOSED): void {
    if (this.closed) return;
    this.closing = this.closed = true;
    const fault = peerFaultOf(failure);
    if (fault) fault.isFatal = true;
    // Once the socket is closed, its number may become another client's.
    const call = this.#transfer?.call;
    if (call) call.finally(() => this.#closeTransport());
    else this.#closeTransport();
    this.#stopPause?.dispose();
    this.reader.dispose(failure);
    this.writer.fail(failure);
    this.#onClosed();
    this.notify();
  }

  // The next six are called by the reader and the write queue.

  inputWanted(): void {
    this.writer.send();
    this.#endIfIdle();
  }

  inputChanged(): void {
    if (this.reader.failure) this.abort(this.reader.failure);
    this.notify();
  }

  isSending(): boolean {
    return this.writer.size > 0;
  }

  outputQueued(): void {
    this.#answered = this.reader.received - this.reader.buffered;
  }

  countUndelivered(): Promise<number | undefined> {
    return this.#counting = unacknowledged(this.#endpoint);
  }

  outputChanged(size: number): void {
    const { failure } = this.writer;
    if (failure) {
      const { BrokenPipe, ConnectionReset } = Deno.errors;
      const hasLeft = failure instanceof BrokenPipe ||
        failure instanceof ConnectionReset;
      return hasLeft && this.#readsToTheEnd
        ? this.notify()
        : this.abort(failure);
    }
    this.#unread.add(size);
    this.reader.postpone();
    this.#endIfIdle();
    this.notify(true);
  }

  get #isIdle(): boolean {
    const { reader } = this;
    if (!reader.isWaiting || reader.buffered > 0) return false;
    if (this.#activity !== "unknown") return this.#activity === "idle";
    return reader.wanted !== "end" && this.#answered === reader.received;
  }

  #endIfIdle(): void {
    if (!this.stopping || this.closing || !this.#isIdle) return;
    if (this.#activity === "idle" || this.reader.wanted === "message") {
      return this.reader.interrupt();
    }
    this.#stopPause ??= new Deadline(() => {
      if (this.#isIdle && !this.isSending()) this.reader.interrupt();
    });
    this.#stopPause.set(STOP_PAUSE);
  }

  async #finish(): Promise<void> {
    const { reader, writer } = this;
    const wasStopped = this.stopping && reader.ended;
    let linger: Linger | undefined;
    reader.dispose();
    try {
      if (writer.size > 0) await writer.flush();
      // A Unix socket hands its output straight to the peer.
      const isSafe = this.#unread.isSmall ||
        "path" in this.#endpoint.remoteAddr;
      const isQuiet = this.settings.lingerTimeout === 0 ||
        wasStopped && isSafe;
      if (!this.secure && (isQuiet || reader.isExhausted)) return;
      linger = new Linger(
        this,
        this.#unread,
        isSafe ? undefined : this.#progress(),
      );
      await this.#endOutput();
      if (!isQuiet) await reader.exhaust(linger.onInput);
    } catch {
      // The peer has gone. If that cost any output, the writer has the failure.
    } finally {
      linger?.dispose();
      // A server that has drained must have nothing under way.
      if (this.#counting) await this.#counting;
      this.abort();
    }
  }

  #closeTransport(): void {
    try {
      this.#transport.close();
    } catch {
      // Whoever made the socket has closed it already.
    }
  }

  #newWriter(): WriteQueue {
    const transport = this.#transport;
    return new WriteQueue((bytes) => {
      // Nagle's algorithm never holds up a first write, so a connection that
      // makes only one is spared this system call.
      if (this.#writes++ === 1) this.#disableNagle();
      return transport.write(bytes);
    }, this);
  }

  #disableNagle(): void {
    try {
      this.setNoDelay();
    } catch {
      // The write that follows reports a dead socket.
    }
  }
}
