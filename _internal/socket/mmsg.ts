// Linux's recvmmsg(2) and sendmmsg(2), through FFI. All of the package's raw
// memory is here. The layouts are those of x86-64 and arm64, which are both
// little-endian with 8-byte pointers, and agree on every constant below.
//
//   struct mmsghdr, 64 bytes               struct iovec, 16 bytes
//    0  void *msg_name                      0  void *iov_base
//    8  u32 msg_namelen                     8  size_t iov_len
//   16  struct iovec *msg_iov
//   24  size_t msg_iovlen                  struct sockaddr_in and sockaddr_in6
//   32  void *msg_control                   0  u16 family
//   40  size_t msg_controllen               2  u16 port, big-endian
//   48  int msg_flags                       4  IPv4: the address, 4 bytes
//   56  u32 msg_len                         8  IPv6: the address, 16 bytes
//
// No call blocks, so the kernel uses our memory only during a call.

import { latin1 } from "../base/bytes.ts";

const HEADER_SIZE = 64;
const IOVEC_SIZE = 16;
/** Room for a sockaddr_in6, which has 28 bytes. */
const NAME_SIZE = 32;
const SLOT_SIZE = HEADER_SIZE + IOVEC_SIZE + NAME_SIZE;
/** More than UDP can carry. Only the pages that datagrams touch take memory. */
const DATA_SIZE = 65536;

const AF_INET = 2;
const AF_INET6 = 10;
const SOL_SOCKET = 1;
const SO_TYPE = 3;
const SOCK_DGRAM = 2;
const F_GETFD = 1;
const MSG_DONTWAIT = 0x40;

export const BATCH_SIZE = 64;

const SYMBOLS = {
  recvmmsg: {
    parameters: ["i32", "buffer", "u32", "i32", "pointer"],
    result: "i32",
  },
  sendmmsg: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: {
    parameters: ["i32", "i32", "i32", "buffer", "buffer"],
    result: "i32",
  },
  inet_ntop: {
    parameters: ["i32", "buffer", "buffer", "u32"],
    result: "pointer",
  },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
} as const;

/** A peer's address, with the `sockaddr` that a reply to it needs. */
export interface RawAddress extends Deno.NetAddr {
  sockaddr: number[];
}

/**
 * `BATCH_SIZE` messages: all the headers, then each one's iovec and address, then
 * their data. It is one buffer, and that is what each call is given, so nothing
 * that a pointer in it leads to can be collected before it is.
 */
export class Messages {
  readonly bytes = new Uint8Array(BATCH_SIZE * (SLOT_SIZE + DATA_SIZE));
  readonly #words = new Int32Array(this.bytes.buffer);

  constructor() {
    const base = BigInt(
      Deno.UnsafePointer.value(Deno.UnsafePointer.of(this.bytes)),
    );
    const longs = new BigUint64Array(this.bytes.buffer);
    for (let i = 0; i < BATCH_SIZE; i++) {
      const header = i * HEADER_SIZE / 8;
      longs[header] = base + BigInt(nameAt(i));
      longs[header + 1] = BigInt(NAME_SIZE);
      longs[header + 2] = base + BigInt(iovecAt(i));
      longs[header + 3] = 1n;
      longs[iovecAt(i) / 8] = base + BigInt(dataAt(i));
      longs[iovecAt(i) / 8 + 1] = BigInt(DATA_SIZE);
    }
  }

  /** What message `i` received. The next `receive` overwrites it. */
  received(i: number): Uint8Array {
    const size = this.#words[(i * HEADER_SIZE + 56) / 4];
    return new Uint8Array(this.bytes.buffer, dataAt(i), size);
  }

  /** In words. A plain array costs far less than a typed one. */
  sockaddr(i: number): number[] {
    const words = new Array<number>(NAME_SIZE / 4);
    for (let j = 0; j < words.length; j++) {
      words[j] = this.#words[nameAt(i) / 4 + j];
    }
    return words;
  }

  /** Makes message `i` one to send. `data` must fit a datagram. */
  fill(i: number, data: Uint8Array, to: RawAddress): void {
    if (data.length > DATA_SIZE) {
      throw new RangeError("The datagram is too large");
    }
    this.bytes.set(data, dataAt(i));
    this.#words[(iovecAt(i) + 8) / 4] = data.length;
    for (let j = 0; j < NAME_SIZE / 4; j++) {
      this.#words[nameAt(i) / 4 + j] = to.sockaddr[j];
    }
  }

  /** A copy of what `fill` put in message `i`. */
  filled(i: number): Uint8Array {
    return this.bytes.slice(
      dataAt(i),
      dataAt(i) + this.#words[(iovecAt(i) + 8) / 4],
    );
  }
}

const iovecAt = (i: number) =>
  BATCH_SIZE * HEADER_SIZE + i * (IOVEC_SIZE + NAME_SIZE);
const nameAt = (i: number) => iovecAt(i) + IOVEC_SIZE;
const dataAt = (i: number) => BATCH_SIZE * SLOT_SIZE + i * DATA_SIZE;

/** The calls into the C library. Making one needs `--allow-ffi`. */
export class Libc {
  readonly #library = Deno.dlopen("libc.so.6", SYMBOLS);
  readonly #calls = this.#library.symbols;
  readonly #text = new Uint8Array(46);

  /** The process's UDP sockets: each descriptor, and the port that it is bound to. */
  udpSockets(): Map<number, number> {
    const { fcntl, getsockname, getsockopt } = this.#calls;
    const sockets = new Map<number, number>();
    const [name, type] = [new Uint8Array(NAME_SIZE), new Int32Array(1)];
    // A new socket gets the lowest free number, so a long gap is past any such.
    for (let fd = 0, gap = 0; gap < 256; fd++) {
      gap = fcntl(fd, F_GETFD, 0) < 0 ? gap + 1 : 0;
      const isUdp = getsockname(fd, name, Uint32Array.of(NAME_SIZE)) === 0 &&
        (name[0] === AF_INET || name[0] === AF_INET6) &&
        getsockopt(fd, SOL_SOCKET, SO_TYPE, type, Uint32Array.of(4)) === 0 &&
        type[0] === SOCK_DGRAM;
      if (isUdp) sockets.set(fd, name[2] << 8 | name[3]);
    }
    return sockets;
  }

  /** Fills `messages` with what is waiting, and gives how many; or -1 for none. */
  receive(fd: number, messages: Messages): number {
    return this.#calls.recvmmsg(
      fd,
      messages.bytes,
      BATCH_SIZE,
      MSG_DONTWAIT,
      null,
    );
  }

  /** Sends messages from `start` until one fails or `end`. Gives how many, or -1. */
  send(fd: number, messages: Messages, start: number, end: number): number {
    const headers = messages.bytes.subarray(start * HEADER_SIZE);
    return this.#calls.sendmmsg(fd, headers, end - start, MSG_DONTWAIT);
  }

  /** Who sent message `i`. */
  sender(messages: Messages, i: number): RawAddress {
    const { bytes } = messages;
    const at = nameAt(i);
    const hostname = bytes[at] === AF_INET
      ? `${bytes[at + 4]}.${bytes[at + 5]}.${bytes[at + 6]}.${bytes[at + 7]}`
      : this.#formatIpv6(bytes.subarray(at + 8, at + 24));
    const port = bytes[at + 2] << 8 | bytes[at + 3];
    return { transport: "udp", hostname, port, sockaddr: messages.sockaddr(i) };
  }

  close(): void {
    this.#library.close();
  }

  #formatIpv6(ip: Uint8Array): string {
    const text = this.#text;
    this.#calls.inet_ntop(AF_INET6, ip, text, text.length);
    return latin1(text, 0, text.indexOf(0));
  }
}
