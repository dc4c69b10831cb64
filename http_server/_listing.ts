import { escapeControls, escapeHtml } from "../_internal/base/escape.ts";
import { page } from "../_internal/http/page.ts";
import { nextTurn, shouldYield } from "../_internal/base/turn.ts";
import { enter, type Root } from "./_locate.ts";

interface Row {
  name: string;
  isFolder: boolean;
  html: string;
}

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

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
  } catch {
    // One entry that can't be read is no reason to withhold the others.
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

/** A page that links to whatever in a folder can be served. */
export async function listing(
  root: Root,
  folder: string,
  segments: string[],
): Promise<string> {
  const rows: Row[] = [];
  for (const { name } of Deno.readDirSync(folder)) {
    const row = rowOf(root, folder, name);
    if (row) rows.push(row);
    if (shouldYield()) await nextTurn();
  }
  const { compare } = collator ??= new Intl.Collator("en", { numeric: true });
  rows.sort((a, b) =>
    +b.isFolder - +a.isFolder || compare(a.name, b.name) ||
    (a.name < b.name ? -1 : 1)
  );
  const steps = ["", ...segments].map((name) => `${escapeControls(name)}/`);
  const heading = steps.map(escapeHtml).map((text, depth) => {
    const href = "../".repeat(segments.length - depth);
    return href ? `<a href="${href}" rel="up">${text}</a>` : text;
  });
  const up = segments.length > 0
    ? '<tr><td><a href="../">../</a></td><td></td><td></td></tr>\n'
    : "";
  return page(
    `Index of ${steps.join("")}`,
    "<table>\n<tr><th>Name</th><th>Size</th>" +
      "<th>Modified<span> (UTC)</span></th></tr>\n" +
      `${up}${rows.map((row) => row.html).join("")}</table>`,
    `Index of ${heading.join("")}`,
  );
}
