import { toBytes } from "../_internal/base/bytes.ts";
import { escapeControls, escapeHtml } from "../_internal/base/escape.ts";
import { page } from "../_internal/http/page.ts";
import { nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { enter, refusalOf, type Root } from "./_locate.ts";

interface Row {
  name: string;
  isFolder: boolean;
  html: string;
}

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

/** Rows that are sorted or encoded in one go, while other clients wait. */
const BATCH = 500;

/** Made at the first listing, since that loads its tables. */
let collator: Intl.Collator | undefined;

function formatSize(size: number): string {
  let power = 0;
  // At most three digits, to leave a phone's width to the names.
  for (; size >= 999.5 && power < UNITS.length - 1; power++) size /= 1024;
  return `${size.toFixed(power > 0 && size < 9.95 ? 1 : 0)} ${UNITS[power]}`;
}

function formatTime(time: Date | null): string {
  if (!time || isNaN(+time)) return "";
  const [day, clock] = time.toISOString().split("T");
  return `<time>${day}<span> ${clock.slice(0, 5)}</span></time>`;
}

function rowOf(root: Root, folder: string, name: string): Row | undefined {
  let info: Deno.FileInfo | undefined;
  try {
    info = enter(root, folder, name)?.info;
  } catch (error) {
    // One entry that can't be read is no reason to withhold the others.
    if (!(error instanceof Deno.errors.NotCapable)) refusalOf(error);
  }
  if (!info?.isFile && !info?.isDirectory) return undefined;
  const slash = info.isDirectory ? "/" : "";
  const href = escapeHtml(encodeURIComponent(name)) + slash;
  const text = escapeHtml(escapeControls(name)) + slash;
  const size = slash ? "" : formatSize(info.size);
  return {
    name,
    isFolder: info.isDirectory,
    html: `<tr><td><a href="${href}">${text}</a></td><td>${size}</td>` +
      `<td>${formatTime(info.mtime)}</td></tr>\n`,
  };
}

function compare(a: Row, b: Row): number {
  collator ??= new Intl.Collator("en", { numeric: true });
  return +b.isFolder - +a.isFolder || collator.compare(a.name, b.name) ||
    (a.name < b.name ? -1 : 1);
}

/** A merge sort that lets others have their turn. */
async function sorted(rows: Row[]): Promise<Row[]> {
  if (rows.length <= BATCH) return rows.sort(compare);
  const a = await sorted(rows.slice(0, rows.length >> 1));
  const b = await sorted(rows.slice(a.length));
  for (let i = 0, j = 0; i + j < rows.length;) {
    const isFirst = !b[j] || a[i] && compare(a[i], b[j]) < 0;
    rows[i + j] = isFirst ? a[i++] : b[j++];
    if (shouldYield()) await nextTurn();
  }
  return rows;
}

/** A page, in parts, that links to whatever in a folder can be served. */
export async function listing(
  root: Root,
  folder: string,
  segments: string[],
): Promise<Uint8Array[]> {
  const rows: Row[] = [];
  for await (const { name } of Deno.readDir(folder)) {
    const row = rowOf(root, folder, name);
    if (row) rows.push(row);
    if (shouldYield()) await nextTurn();
  }
  await sorted(rows);
  const steps = ["", ...segments].map((name) => `${escapeControls(name)}/`);
  const heading = steps.map(escapeHtml).map((text, depth) => {
    const href = "../".repeat(segments.length - depth);
    return href ? `<a href="${href}" rel="up">${text}</a>` : text;
  });
  const up = segments.length > 0
    ? '<tr><td><a href="../">../</a></td><td></td><td></td></tr>\n'
    : "";
  // No name can hold the NUL that marks the place of the rows.
  const [top, bottom] = page(
    `Index of ${steps.join("")}`,
    "<table>\n<tr><th>Name</th><th>Size</th>" +
      "<th>Modified<span> (UTC)</span></th></tr>\n" +
      `${up}\0</table>`,
    `Index of ${heading.join("")}`,
  ).split("\0").map(toBytes);
  const parts = [top];
  for (let at = 0; at < rows.length; at += BATCH) {
    if (at > 0) await nextTurn();
    const batch = rows.slice(at, at + BATCH);
    parts.push(toBytes(batch.map((row) => row.html).join("")));
  }
  return [...parts, bottom];
}
