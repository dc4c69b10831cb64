// Knows the server's own files, such as its key, by whatever path leads to them.

import { now } from "../_internal/base/clock.ts";
import { refusalOf } from "./_locate.ts";

/** Size and time are part of it, since a deleted file's number is used again. */
function identityOf({ dev, ino, size, mtime }: Deno.FileInfo): string {
  return `${dev} ${ino} ${size} ${Number(mtime)}`;
}

export class Secrets {
  readonly #paths: string[];
  /** Past files too, since an editor keeps the old one under another name. */
  readonly #identities = new Set<string>();
  #lookedAt: number | undefined;

  constructor(paths: string[]) {
    this.#paths = paths;
    this.look();
  }

  /** Notes which files the paths now lead to. */
  look(): void {
    for (const path of this.#paths) {
      try {
        const info = Deno.statSync(path);
        if (info.isFile) this.#identities.add(identityOf(info));
      } catch (error) {
        // A file that is out of reach now stays known from the last look.
        refusalOf(error);
      }
    }
    this.#lookedAt = now();
  }

  has(info: Deno.FileInfo): boolean {
    if (this.#paths.length === 0 || !info.isFile) return false;
    // A renewed key is secret before it is loaded. This clock ticks once a millisecond.
    if (now() !== this.#lookedAt) this.look();
    return this.#identities.has(identityOf(info));
  }
}
