// A server's side of WebSocket framing (RFC 6455 §5). It does no I/O.

import { allocate, view } from "../base/bytes.ts";
import { blamePeer } from "../base/errors.ts";
import type { Input } from "./head.ts";

export const OPCODES = {
  continuation: 0,
  text: 1,
  binary: 2,
  close: 8,
  ping: 9,
  pong: 10,
} as const;

/** §7.4.1. */
export const CLOSE_CODES = {
  normal: 1000,
  goingAway: 1001,
  protocolError: 1002,
  noCode: 1005,
  lost: 1006,
  badText: 1007,
  policyViolation: 1008,
  tooBig: 1009,
  internalError: 1011,
} as const;

export const MAX_CONTROL_SIZE = 125;

/** The client broke the protocol or a limit, and `code` is the answer to it. */
export class FrameError extends Error {
  override name = "FrameError";
  readonly code: number;

  constructor(message: string, code: number = CLOSE_CODES.protocolError) {
    super(message);
    this.code = code;
    blamePeer(this);
  }
}

export type Received =
  | { type: "message"; data: string | ArrayBuffer }
  | { type: "ping" | "pong"; data: Uint8Array }
  | { type: "close"; code: number; reason: string };

/** Whether a close frame may carry a code (§7.4, and IANA's registry). */
export function isCloseCode(code: number): boolean {
  return Number.isInteger(code) &&
    (code >= 1000 && code <= 1003 || code >= 1007 && code <= 1014 ||
      code >= 3000 && code <= 4999);
}

/** The head of an unfragmented, unmasked frame. */
export function frameHead(opcode: number, size: number): Uint8Array {
  if (size < 126) return Uint8Array.of(0x80 | opcode, size);
  if (size < 65536) return Uint8Array.of(0x80 | opcode, 126, size >> 8, size);
  const head = Uint8Array.of(0x80 | opcode, 127, 0, 0, 0, 0, 0, 0, 0, 0);
  new DataView(head.buffer).setBigUint64(2, BigInt(size));
  return head;
}

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function textOf(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new FrameError("The text is not UTF-8", CLOSE_CODES.badText);
  }
}

function closeOf(payload: Uint8Array): Received {
  if (payload.length === 0) {
    return { type: "close", code: CLOSE_CODES.noCode, reason: "" };
  }
  const code = payload[0] << 8 | payload[1];
  if (payload.length === 1 || !isCloseCode(code)) {
    throw new FrameError("The close code is invalid");
  }
  return { type: "close", code, reason: textOf(view(payload, 2)) };
}

/** Unmasked bytes. The room grows with what has come, not with what was announced. */
class Payload {
  readonly opcode: number;
  size = 0;
  #room = allocate(0);

  constructor(opcode: number) {
    this.opcode = opcode;
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return view(this.#room, 0, this.size);
  }

  /** `offset` is how much of their frame came before these bytes. */
  append(masked: Uint8Array, mask: Uint8Array, offset: number): void {
    const { size } = this;
    if (size + masked.length > this.#room.length) {
      const earlier = this.bytes;
      this.#room = allocate(Math.max(size + masked.length, size * 2));
      this.#room.set(earlier);
    }
    const room = this.#room;
    for (let i = 0; i < masked.length; i++) {
      room[size + i] = masked[i] ^ mask[offset + i & 3];
    }
    this.size += masked.length;
  }
}

interface Frame {
  isFinal: boolean;
  size: number;
  taken: number;
  mask: Uint8Array;
  payload: Payload;
}

/** Turns a client's frames into messages. How the input was split makes no difference. */
export class FrameParser {
  readonly #maxMessageSize: number;
  /** The message whose fragments are coming. Control frames may come between them. */
  #message: Payload | undefined;
  #frame: Frame | undefined;

  constructor(maxMessageSize: number) {
    this.#maxMessageSize = maxMessageSize;
  }

  /** Takes input up to the end of the next message or control frame, if that has come. */
  next(input: Input): Received | undefined {
    for (let frame; (frame = this.#frame ??= this.#readHead(input));) {
      const size = Math.min(frame.size - frame.taken, input.end - input.start);
      frame.payload.append(
        view(input.block, input.start, input.start + size),
        frame.mask,
        frame.taken,
      );
      input.skip(size);
      if ((frame.taken += size) < frame.size) return undefined;
      this.#frame = undefined;
      if (frame.isFinal) return this.#finish(frame.payload);
    }
  }

  #readHead(input: Input): Frame | undefined {
    const head = view(input.block, input.start, input.end);
    if (head.length < 2) return undefined;
    if (head[0] & 0x70) throw new FrameError("A reserved bit is set");
    if (head[1] < 0x80) throw new FrameError("A client's frame must be masked");
    let size = head[1] & 0x7f;
    const maskAt = size === 127 ? 10 : size === 126 ? 4 : 2;
    if (head.length < maskAt + 4) return undefined;
    if (maskAt > 2) {
      size = view(head, 2, maskAt).reduce((sum, byte) => sum * 256 + byte, 0);
    }
    if (size >= 2 ** 63) throw new FrameError("The frame's length is invalid");
    const isFinal = head[0] >= 0x80;
    const payload = this.#payloadFor(head[0] & 0x0f, isFinal, size);
    const mask = head.slice(maskAt, maskAt + 4);
    input.skip(maskAt + 4);
    return { isFinal, size, taken: 0, mask, payload };
  }

  #payloadFor(opcode: number, isFinal: boolean, size: number): Payload {
    if (opcode >= OPCODES.close && opcode <= OPCODES.pong) {
      if (isFinal && size <= MAX_CONTROL_SIZE) return new Payload(opcode);
      throw new FrameError("A control frame must be short and whole");
    }
    if (opcode > OPCODES.binary) {
      throw new FrameError(`The opcode ${opcode} is unknown`);
    }
    if ((opcode === OPCODES.continuation) !== (this.#message !== undefined)) {
      throw new FrameError("The fragments are out of order");
    }
    const message = this.#message ??= new Payload(opcode);
    if (message.size + size <= this.#maxMessageSize) return message;
    throw new FrameError(
      `A message is over ${this.#maxMessageSize} bytes (maxMessageSize)`,
      CLOSE_CODES.tooBig,
    );
  }

  #finish({ opcode, bytes }: Payload): Received {
    if (opcode === OPCODES.close) return closeOf(bytes);
    if (opcode > OPCODES.close) {
      return { type: opcode === OPCODES.ping ? "ping" : "pong", data: bytes };
    }
    this.#message = undefined;
    const data = opcode === OPCODES.text
      ? textOf(bytes)
      : bytes.buffer.transferToFixedLength(bytes.length);
    return { type: "message", data };
  }
}
