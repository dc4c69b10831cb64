// The state machine alone: no socket, no channel and no promise.
import assert from "node:assert/strict";
import { auth } from "../../smtpd/_auth.ts";
import { Dialogue } from "../../smtpd/_dialogue.ts";
import { hello, upgrade, welcome } from "../../smtpd/_greeting.ts";
import { Refusal, Reply } from "../../smtpd/_reply.ts";
import { settingsOf } from "../../smtpd/_settings.ts";
import { bdat, data, mail, rcpt } from "../../smtpd/_transaction.ts";
import { bytes, text } from "../support/client.js";

const COMMANDS = {
  EHLO: (dialogue, name) => hello(dialogue, "EHLO", name),
  STARTTLS: upgrade,
  AUTH: auth,
  MAIL: mail,
  RCPT: rcpt,
  DATA: data,
  BDAT: bdat,
};

/** Drives a dialogue, and logs each reply's code and each other event. */
class Driver {
  log = [];
  message = "";
  #unread = "";
  #taken = 0;

  constructor({ verdicts = {}, ...options } = {}) {
    this.verdicts = verdicts;
    this.client = {
      peer: { hostname: "127.0.0.1", port: 1 },
      fqdn: "mx.test",
      seenGreeting: "",
      mailFrom: null,
      rcptTos: [],
    };
    const settings = { ...settingsOf({}, () => true), ...options };
    const isVerb = (verb) => verb in COMMANDS;
    this.dialogue = new Dialogue(this.client, settings, isVerb);
  }

  run(step) {
    try {
      step(this.dialogue);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.dialogue.refuse(error.message);
    }
    for (let event; (event = this.dialogue.nextEvent());) this.#actOn(event);
    return this;
  }

  /** Cuts the input at the dialogue's terminators. */
  feed(input) {
    this.#unread += input;
    while (this.#unread) {
      const end = this.dialogue.terminator;
      const isCount = typeof end === "number";
      const found = isCount ? -1 : this.#unread.indexOf(end);
      const sure = this.#unread.length - (isCount ? 0 : end.length - 1);
      const size = isCount
        ? Math.min(sure, end - this.#taken)
        : found < 0
        ? sure
        : found;
      if (size > 0) {
        const piece = bytes(this.#unread.slice(0, size));
        this.#unread = this.#unread.slice(size);
        this.#taken += size;
        this.run((dialogue) => dialogue.receive(piece));
        if (this.#taken !== end) continue;
      } else if (found === 0) this.#unread = this.#unread.slice(end.length);
      else break;
      this.#taken = 0;
      this.run((dialogue) => dialogue.terminate());
    }
    return this;
  }

  #actOn(event) {
    if (event instanceof Reply) return this.log.push(event.code);
    if (event instanceof Uint8Array) return this.message += text(event);
    const { type, verb, argument } = event;
    if (verb) return this.run((dialogue) => COMMANDS[verb](dialogue, argument));
    if (type !== "transactionEnd") this.log.push(type);
    if (type === "startTls") this.client.secure = true;
    if (this.verdicts[type] instanceof Error) event.fail();
    else event.answer?.(this.verdicts[type]);
  }
}

const BEGIN = "EHLO x\r\nMAIL FROM:<>\r\nRCPT TO:<a@test>\r\n";
const BEGUN = "250 sender 250 recipient 250";
const LOGIN = `AUTH PLAIN ${btoa("\0a\0b")}\r\n`;

const CASES = [{
  name: "DATA gives the message unstuffed, and then asks for a verdict",
  input: `${BEGIN}DATA\r\n..a\r\n\n.\n\r\n..\r\n.\r\n`,
  log: `${BEGUN} messageStart 354 messageEnd 250`,
  message: ".a\r\n\n.\n\r\n.\r\n",
}, {
  name: "chunks make one message",
  input: `${BEGIN}BDAT 3\r\n.\r\nBDAT 2 LAST\r\nab`,
  log: `${BEGUN} messageStart 250 messageEnd 250`,
  message: ".\r\nab",
}, {
  name: "a message that has begun takes no recipient and no DATA",
  input: `${BEGIN}BDAT 0\r\nBDAT 0\r\nRCPT TO:<b>\r\nDATA\r\n`,
  log: `${BEGUN} messageStart 250 250 503 503`,
}, {
  name: "a hook that fails gives 451",
  options: { verdicts: { messageEnd: new Error() } },
  input: `${BEGIN}DATA\r\n.\r\n`,
  log: `${BEGUN} messageStart 354 messageEnd 451`,
}, {
  name: "a refused recipient leaves nothing to send a message to",
  options: { verdicts: { recipient: false } },
  input: `${BEGIN}DATA\r\n`,
  log: "250 sender 250 recipient 550 503",
}, {
  name: "TLS comes before the login, and the login before mail",
  options: {
    starttls: {},
    requireTls: true,
    requireAuth: true,
    verdicts: { login: true },
  },
  input: `${LOGIN}STARTTLS\r\nEHLO x\r\nMAIL FROM:<>\r\n${LOGIN}${BEGIN}`,
  log: `530 220 startTls 250 530 login 235 ${BEGUN}`,
}, {
  name: "the answer to a challenge is not a command",
  options: { maxAuthFailures: 1 },
  input: "EHLO x\r\nAUTH LOGIN\r\nDATA\r\nMAIL\r\n",
  log: "250 334 334 login 535 421 close",
}];

for (const { name, options, input, log, message = "" } of CASES) {
  Deno.test(`dialogue: ${name}`, () => {
    for (const pieces of [[input], [...input], [`${input}MAI`]]) {
      const driver = new Driver(options);
      for (const piece of pieces) driver.feed(piece);
      assert.deepEqual([driver.log.join(" "), driver.message], [log, message]);
    }
  });
}

Deno.test("dialogue: an oversize message is not passed on or asked about", () => {
  const { log, message } = new Driver({ dataSizeLimit: 3 })
    .feed(`${BEGIN}DATA\r\nlarge\r\n.\r\n`);
  assert.deepEqual(log.slice(6), [354, "messageTooLarge", 552]);
  assert.equal(message, "");
});

Deno.test("dialogue: the greeting follows the verdict on the connection", () => {
  const logOf = (connection) =>
    new Driver({ verdicts: { connection } }).run(welcome).log.join(" ");
  assert.equal(logOf(true), "connection 220");
  assert.equal(logOf("450 Later"), "connection 450 close");
  assert.equal(logOf(new Error()), "connection 421 close");
});

Deno.test("dialogue: a stop lets the transaction finish, and no other begin", () => {
  const driver = new Driver().feed(BEGIN);
  driver.dialogue.isStopping = true;
  driver.feed("DATA\r\n.\r\nMAIL FROM:<>\r\n");
  assert.deepEqual(driver.log.slice(-3), [250, 421, "close"]);
});
