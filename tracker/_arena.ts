// Memory for peer tables. A typed array of its own would cost a small swarm more
// than its peers do, and each growth would leave garbage behind. So blocks of one
// size share pages, with no gaps: the last block moves into a freed one's place.

/** Whoever holds a block. The arena updates these when it moves the block. */
export interface Tenant {
  words: Int32Array;
  base: number;
  /** Its place among the blocks of its size. */
  rank: number;
}

const PAGE_WORDS = 128 * 1024;
const LARGEST_SHARED = PAGE_WORDS / 4;
const MAX_SPARE_PAGES = 4;

interface Shelf {
  tenants: Tenant[];
  pages: Int32Array[];
}

export class Arena {
  readonly #shelves = new Map<number, Shelf>();
  readonly #spare: Int32Array[] = [];

  /** Gives `tenant` a block of `size` words. It holds old data. */
  lend(tenant: Tenant, size: number): void {
    if (size > LARGEST_SHARED) {
      tenant.words = new Int32Array(size);
      tenant.base = 0;
      return;
    }
    let shelf = this.#shelves.get(size);
    if (!shelf) this.#shelves.set(size, shelf = { tenants: [], pages: [] });
    tenant.rank = shelf.tenants.push(tenant) - 1;
    tenant.base = tenant.rank % Math.floor(PAGE_WORDS / size) * size;
    if (tenant.base === 0) {
      shelf.pages.push(this.#spare.pop() ?? new Int32Array(PAGE_WORDS));
    }
    tenant.words = shelf.pages.at(-1)!;
  }

  /** Frees the block that was lent at this place. */
  takeBack({ words, base, rank }: Tenant, size: number): void {
    if (size > LARGEST_SHARED) return;
    const { tenants, pages } = this.#shelves.get(size)!;
    const last = tenants.pop()!;
    if (rank < tenants.length) {
      words.set(last.words.subarray(last.base, last.base + size), base);
      tenants[rank] = Object.assign(last, { words, base, rank });
    }
    if (tenants.length % Math.floor(PAGE_WORDS / size) > 0) return;
    const page = pages.pop()!;
    if (this.#spare.length < MAX_SPARE_PAGES) this.#spare.push(page);
  }
}
