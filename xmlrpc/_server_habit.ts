/** Milliseconds after a reply within which a close counts as following from it. */
export const PROMPT_CLOSE = 100;

/** Less than the five seconds after which many servers close. */
const MAX_IDLE_TIME = 4000;

/** Milliseconds until a limit is forgotten, since its cause may have been a restart. */
const MEMORY = 600_000;

/**
 * What has been seen of a server that closes connections without saying so. A call
 * that crosses such a close on the wire is lost, and can't be sent again, since
 * nothing shows that it did not run.
 */
export class ServerHabit {
  /** A connection has stayed open for `PROMPT_CLOSE` after a reply. */
  keepsConnections = false;

  #maxReplies = Infinity;
  #maxIdleTime = MAX_IDLE_TIME;
  #forgetAt = Infinity;

  /** Milliseconds for which a connection that has carried `replies` is safe to keep. */
  keepTime(replies: number, now: number): number {
    if (now >= this.#forgetAt) {
      this.keepsConnections = false;
      this.#maxReplies = this.#forgetAt = Infinity;
      this.#maxIdleTime = MAX_IDLE_TIME;
    }
    return replies < this.#maxReplies ? this.#maxIdleTime : 0;
  }

  /** The server has closed a connection, `idleTime` milliseconds after its last reply. */
  noteClose(replies: number, idleTime: number, now: number): void {
    if (idleTime < PROMPT_CLOSE) {
      this.#maxReplies = Math.min(this.#maxReplies, replies);
    } else {
      this.#maxIdleTime = Math.min(this.#maxIdleTime, idleTime / 2);
    }
    this.#forgetAt = now + MEMORY;
  }
}
