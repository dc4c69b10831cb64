// What a dialogue tells the code that drives it.

import type { Reply } from "./_reply.ts";
import type { Credentials, Delivery, Verdict } from "./envelope.ts";

/** What only the application, or the connection, can do or decide. */
type Request =
  | { type: "connection" | "startTls" | "messageEnd" }
  | { type: "command"; verb: string; argument: string }
  | { type: "login"; credentials: Credentials }
  | { type: "sender" | "recipient"; address: string; options: string[] };

/** A request that the dialogue waits on. It must get no input meanwhile. */
export type Question = Request & {
  /** Takes the outcome. It throws if that is no verdict. */
  answer?(result: Verdict | Verdict[]): void;
  /** Replies to a hook that threw, where the usual 451 is not right. */
  fail?(): void;
};

/** A reply is to be sent, and bytes are the next piece of the message. */
export type Event =
  | Reply
  | Uint8Array
  | Question
  | { type: "messageStart" }
  | { type: "messageTooLarge" }
  | { type: "delivery"; delivery: Delivery }
  | { type: "transactionEnd" }
  | { type: "close" }
  | { type: "debug"; line: string };
