/** How many letters must be added, dropped, changed or swapped to make `a` into `b`. */
export function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = rows[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        rows[i - 1][j] + 1,
        row[j - 1] + 1,
        rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1),
        isSwap ? rows[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return rows[a.length][b.length];
}

/** The one of `names` that `word` is, but for its case, separators or a slip. */
export function misspelt(word: string, names: string[]): string | undefined {
  const fold = (name: string) => name.toLowerCase().replace(/[-_]/g, "");
  const letters = (name: string) => [...fold(name)].sort().join("");
  // A short name is one slip away from many words, so only a swap counts there.
  const slipsIn = (name: string) =>
    name.length > 7
      ? 2
      : name.length > 4 || letters(name) === letters(word)
      ? 1
      : 0;
  for (let allowed = 0; allowed <= 2; allowed++) {
    const meant = names.find((name) =>
      allowed <= slipsIn(name) && distance(fold(word), fold(name)) === allowed
    );
    if (meant) return meant;
  }
}
