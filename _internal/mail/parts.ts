// Sorts the parts of a message into bodies and files, so that none is lost.

import PostalMime, { decodeWords, type Email } from "postal-mime";
import { fromLatin1, latin1 } from "../base/bytes.ts";
import { messageOf } from "../base/errors.ts";

/** A file in a message. */
export interface Attachment {
  /** Its name, if it has one. */
  filename: string | undefined;
  /** Its media type. */
  mimeType: string;
  /** The id by which the HTML refers to it, if it has one. */
  contentId: string | undefined;
  /** Its bytes, decoded. */
  content: Uint8Array<ArrayBuffer>;
}

export interface Parts {
  /** For its header fields only. */
  email: Email;
  /** Why there are no parts, if the message could not be taken apart. */
  error?: string;
  texts: string[];
  htmls: string[];
  files: Attachment[];
  /** Those of the files that are meant to be shown with the body, or as it. */
  inline: Attachment[];
}

interface FieldValue {
  parsed: { value: string; params: Record<string, string | undefined> };
}

/**
 * A node of the tree that postal-mime builds. Its own result merges forwarded
 * messages into the body and rewrites calendars, so we read the tree. That is not
 * in its public types, which is why `deno.json` names one exact version.
 */
interface MimeNode {
  contentType: FieldValue & { multipart: string | false };
  contentDisposition: FieldValue;
  contentId?: string;
  content: ArrayBuffer | null;
  childNodes: MimeNode[];
  parentNode?: MimeNode;
  getTextContent(): string;
}

/** How much is searched for header fields when the whole can't be parsed. */
const MAX_SALVAGED_HEAD = 16 * 1024;

export const MEDIA_TYPE = /^[\w!#$%&'*+.^`{|}~-]+\/[\w!#$%&'*+.^`{|}~-]+$/;

function collect(node: MimeNode, parts: Parts): void {
  const { contentType, contentDisposition, contentId, childNodes } = node;
  for (const child of childNodes) collect(child, parts);
  if (childNodes.length > 0) return;
  const { value: type, params } = contentType.parsed;
  const disposition = contentDisposition.parsed.value;
  const name = contentDisposition.parsed.params.filename || params.name;
  // RFC 2045 §5.2: a part with a malformed type is plain text. So is a multipart
  // whose boundary never comes.
  const isSound = MEDIA_TYPE.test(type) && !contentType.multipart;
  const mimeType = isSound ? type : "text/plain";
  if (!isSound) delete params.charset;
  // A named page after the HTML body is a document of its own.
  const isBody = disposition !== "attachment" &&
    (mimeType === "text/plain" && (isSound || !name) ||
      mimeType === "text/html" && !(name && parts.htmls.length > 0));
  if (isBody) {
    const bodies = mimeType === "text/html" ? parts.htmls : parts.texts;
    bodies.push(node.getTextContent());
    if (!name) return;
  }
  const file = {
    filename: name ? decodeWords(name.replace(/[\r\n]+/g, " ")) : undefined,
    mimeType,
    contentId,
    content: new Uint8Array(node.content ?? new ArrayBuffer(0)),
  };
  parts.files.push(file);
  const isVariant = node.parentNode?.contentType.multipart === "alternative";
  const isInline = disposition
    ? disposition === "inline"
    : contentId || isBody || isVariant;
  if (isInline) parts.inline.push(file);
}

/** Takes any bytes apart. */
export async function readParts(raw: Uint8Array): Promise<Parts> {
  const empty = { texts: [], htmls: [], files: [], inline: [] };
  const parser = new PostalMime({ forceRfc822Attachments: true });
  let parts;
  try {
    parts = { email: await parser.parse(raw), ...empty };
  } catch (error) {
    const start = latin1(raw, 0, Math.min(raw.length, MAX_SALVAGED_HEAD));
    const [head] = start.split(/\n\r?\n/, 1);
    const email = await PostalMime.parse(fromLatin1(head));
    return { email, error: messageOf(error), ...empty };
  }
  collect(Reflect.get(parser, "root"), parts);
  return parts;
}
