// Memory for peer tables. A typed array of its own would cost a small swarm more
// than its peers do, and each growth would leave garbage behind. So blocks of one
// size share pages, with no gaps: the last block moves into a freed one's place.

/** Whoever holds a block. The arena updates these when it moves the block. */
export interface BlockOwner {
  words: Int32Array;
  base: number;
  /** Its place among the blocks of its size. */
  rank: number;
}

const PAGE_WORDS = 128 * 1024;
const LARGEST_SHARED = PAGE_WORDS / 4;
const MAX_SPARE_PAGES = 4;

/** The blocks of one size. */
interface SizeClass {
  owners: BlockOwner[];
  pages: Int32Array[];
}

export class Arena {
  readonly #classes = new Map<number, SizeClass>();
  readonly #spare: Int32Array[] = [];

  /** Gives `owner` a block of `size` words. It holds old data. */
  allocate(owner: BlockOwner, size: number): void {
    if (size > LARGEST_SHARED) {
      owner.words = new Int32Array(size);
      owner.base = 0;
      return;
    }
    let sizeClass = this.#classes.get(size);
    if (!sizeClass) {
      this.#classes.set(size, sizeClass = { owners: [], pages: [] });
    }
    owner.rank = sizeClass.owners.push(owner) - 1;
    owner.base = owner.rank % Math.floor(PAGE_WORDS / size) * size;
    if (owner.base === 0) {
      sizeClass.pages.push(this.#spare.pop() ?? new Int32Array(PAGE_WORDS));
    }
    owner.words = sizeClass.pages.at(-1)!;
  }

  /** Frees the block that was allocated at this place. */
  free({ words, base, rank }: BlockOwner, size: number): void {
    if (size > LARGEST_SHARED) return;
    const { owners, pages } = this.#classes.get(size)!;
    const last = owners.pop()!;
    if (rank < owners.length) {
      words.set(last.words.subarray(last.base, last.base + size), base);
      owners[rank] = Object.assign(last, { words, base, rank });
    }
    if (owners.length % Math.floor(PAGE_WORDS / size) > 0) return;
    const page = pages.pop()!;
    if (this.#spare.length < MAX_SPARE_PAGES) this.#spare.push(page);
  }
}
