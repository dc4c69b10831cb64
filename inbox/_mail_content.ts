// Responses that hold a mail's own content. The browser is what keeps that
// content harmless, by the Content-Security-Policy that each response has.

import { unescape } from "node:querystring";
import { asBuffer } from "../_internal/base/bytes.ts";
import type { Part } from "./_shapes.ts";

/** How much a mail may grow by its images, since it can name one many times. */
const MAX_EMBEDDED_SIZE = 64 * 1024 * 1024;

const CID_URL = /(?<=["'=(])cid:([^\s"'<>)]+)/gi;
/** The types that a browser only draws. SVG is not one: it is a document. */
const PLAIN_IMAGE = /^image\/(avif|bmp|gif|jpeg|png|webp)$/;

/** Replaces each `cid:` URL (RFC 2392) that names a part, in any letter case. */
export function resolveCids(
  html: string,
  parts: Part[],
  urlOf: (part: Part) => string | undefined,
): string {
  const byId = new Map(
    parts.map((part) => [part.contentId?.toLowerCase(), part]),
  );
  return html.replace(CID_URL, (whole, id: string) => {
    const part = byId.get(id.toLowerCase()) ??
      byId.get(unescape(id).toLowerCase());
    return part && urlOf(part) || whole;
  });
}

/**
 * The HTML for a browser. Its images are put in as `data:` URLs, so that it need
 * not be allowed to load anything, even from the app that the inbox is part of.
 */
export function selfContained(
  html: string,
  parts: Part[],
  remote: boolean,
): string {
  let room = MAX_EMBEDDED_SIZE;
  const whole = resolveCids(html, parts, ({ mimeType, content }) => {
    if ((room -= content.length) < 0) return undefined;
    const type = /^[\w/+.-]+$/.test(mimeType) ? mimeType : "";
    return `data:${type};base64,${asBuffer(content).toString("base64")}`;
  });
  // No policy stops the connection that `<link rel=preconnect>` or a frame opens.
  const quiet = remote ? whole : whole.replace(/<(link|i?frame)\b/gi, "<wbr");
  return `${quiet}<base target="_blank">`;
}

/**
 * `remote` lets images, styles and fonts load. `framed` lets the inbox's page
 * reach into the document, which is safe because no script runs in it.
 */
export function htmlResponse(
  html: string,
  { remote, framed }: { remote: boolean; framed: boolean },
): Response {
  const sources = remote ? "data: http: https:" : "data:";
  const policy = [
    "sandbox allow-popups allow-popups-to-escape-sandbox" +
    (framed ? " allow-same-origin" : ""),
    "default-src 'none'",
    `img-src ${sources}`,
    `font-src ${sources}`,
    `style-src 'unsafe-inline' ${sources}`,
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'self'",
  ];
  return new Response(html, {
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": policy.join("; "),
      "x-dns-prefetch-control": "off",
    },
  });
}

/** RFC 8187, which mail has too (RFC 2231). */
export function encodeParameter(value: string): string {
  const encoded = encodeURIComponent(value.toWellFormed())
    .replace(/['()*]/g, (it) => `%${it.charCodeAt(0).toString(16)}`);
  return `UTF-8''${encoded}`;
}

/** RFC 6266, with a plain name for clients that don't read the encoded one. */
export function disposition(
  kind: "inline" | "attachment",
  filename: string,
): string {
  const name = filename.replace(/[\p{Cc}\p{Bidi_Control}/\\]/gu, "_");
  const plain = name.replace(/[^\w .,()+=@-]/g, "_");
  return `${kind}; filename="${plain}"; filename*=${encodeParameter(name)}`;
}

/** A part that has no name gets one with its type's extension. */
export async function partResponse(part: Part): Promise<Response> {
  const { id, mimeType, filename, contentId, content } = part;
  const kind = PLAIN_IMAGE.test(mimeType) ? "inline" : "attachment";
  // The table of types is large, and seldom needed.
  const extension = !filename &&
    (await import("mime-types")).default.extension(mimeType);
  const ending = extension ? `.${extension}` : "";
  const stem = filename ?? contentId ?? `part-${id}`;
  const name = stem.endsWith(ending) ? stem : stem + ending;
  return new Response(content, {
    headers: {
      "content-type": mimeType,
      "content-disposition": disposition(kind, name.slice(-255)),
    },
  });
}
