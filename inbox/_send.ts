// The route that makes a message of JSON. Every value is encoded or refused, so
// none can add a header field.

import { Buffer } from "node:buffer";
import { excerpt } from "../_internal/base/escape.ts";
import { HttpError } from "../_internal/http/head.ts";
import { MEDIA_TYPE } from "../_internal/mail/parts.ts";
import type { Envelope } from "../smtpd/mod.ts";
import type { Routes } from "./_call.ts";
import { readJson } from "./_json.ts";
import { encodeParameter } from "./_mail_content.ts";
import { mailDate } from "./_message_file.ts";
import { refuse } from "./_refuse.ts";
import { tagList } from "./_tags.ts";

const PERSON = { Name: "", Email: "" };
const FILE = { Content: "", Filename: "", ContentType: "", ContentID: "" };

/** The shape of the request's body. */
const DRAFT = {
  From: PERSON,
  To: [PERSON],
  Cc: [PERSON],
  Bcc: [""],
  ReplyTo: [PERSON],
  Subject: "",
  Text: "",
  HTML: "",
  Attachments: [FILE],
  Tags: [""],
  Headers: new Map<string, string>(),
};

const ADDRESS =
  /^("[ !#-[\]-~]+"|[^\s\p{Cc}"(),:;<>@[\\\]]+)@[^\s\p{Cc}"(),;<>@\\]+$/u;
const OWN_FIELD =
  /^(to|from|b?cc|reply-to|date|subject|mime-version|content-(type|transfer-encoding))$/i;
/** Text that a reader would take as it stands, and that fits on a line. */
const PLAIN = /^(?!.*=\?)(?! )[ -~]{0,900}(?<! )$/;

function refuseValue(what: string, value: string): never {
  refuse(`Invalid ${what} ${excerpt(value)}`);
}

export function checkAddress(address: string): string {
  return ADDRESS.test(address) ? address : refuseValue("address", address);
}

/** The fields that make a message a new one. */
export function freshFields(): Record<string, string> {
  return {
    Date: mailDate(),
    "Message-ID": `<${crypto.randomUUID()}@localhost>`,
  };
}

export function formatFields(fields: string[][]): string {
  return fields.map(([name, value]) => `${name}: ${value}\r\n`).join("");
}

/** RFC 2047. Eleven characters of four bytes fill a word. */
function encodeText(text: string): string {
  if (PLAIN.test(text)) return text;
  return text.match(/.{1,11}/gsu)!
    .map((piece) => `=?utf-8?b?${Buffer.from(piece).toString("base64")}?=`)
    .join("\r\n ");
}

function encodePeople(people: typeof PERSON[]): string {
  return people.map(({ Name, Email }) => {
    const name = PLAIN.test(Name) ? JSON.stringify(Name) : encodeText(Name);
    return `${Name && `${name} `}<${checkAddress(Email)}>`;
  }).join(",\r\n ");
}

function leaf(fields: string, content: Buffer): string {
  const lines = content.toString("base64").replace(/.{76}/g, "$&\r\n");
  return `${fields}Content-Transfer-Encoding: base64\r\n\r\n${lines}\r\n`;
}

function multipart(kind: string, parts: string[]): string {
  if (parts.length === 1) return parts[0];
  const boundary = crypto.randomUUID();
  const body = parts.map((part) => `--${boundary}\r\n${part}`).join("");
  return `Content-Type: multipart/${kind}; boundary="${boundary}"\r\n\r\n` +
    `${body}--${boundary}--\r\n`;
}

function filePart(
  file: typeof FILE,
  typeOf: (name: string) => string | false,
): string {
  const { Content, Filename, ContentID } = file;
  const type = file.ContentType || typeOf(Filename) ||
    "application/octet-stream";
  const isSound = PLAIN.test(type) &&
    MEDIA_TYPE.test(type.split(";")[0].trim());
  if (!isSound || /^multipart/i.test(type)) refuseValue("ContentType", type);
  if (!PLAIN.test(ContentID)) refuseValue("ContentID", ContentID);
  // A data: URL will do, as it does for Mailpit.
  const base64 = Content.slice(Content.lastIndexOf(",") + 1)
    .replace(/\s+/g, "");
  if (/[^\w+/=-]|=[^=]/.test(base64) || base64.length % 4 === 1) {
    refuseValue("base64 in", Filename);
  }
  const kind = ContentID ? "inline" : "attachment";
  const id = ContentID &&
    `Content-ID: <${ContentID.replace(/^<|>$/g, "")}>\r\n`;
  // RFC 2231 §3: a long name goes in numbered pieces.
  const pieces = encodeParameter(Filename).match(/(%..|.){1,280}/g)!;
  const name = Filename &&
    pieces.map((piece, i) =>
      `;\r\n filename*${pieces.length > 1 ? `${i}*` : ""}=${piece}`
    ).join("");
  return leaf(
    `Content-Type: ${type}\r\nContent-Disposition: ${kind}${name}\r\n${id}`,
    Buffer.from(base64, "base64"),
  );
}

async function compose(draft: typeof DRAFT, user?: string): Promise<Envelope> {
  const { From, To, Cc, Bcc, Text, HTML, Attachments, Headers } = draft;
  const named = [...To, ...Cc].map((it) => it.Email);
  const rcptTos = [...named, ...Bcc].map(checkAddress);
  if (rcptTos.length === 0) refuse("No recipient in To, Cc or Bcc");
  const hasId = Headers.keys().some((name) => /^message-id$/i.test(name));
  const own = Object.entries({
    From: encodePeople([From]),
    To: encodePeople(To),
    Cc: encodePeople(Cc),
    "Reply-To": encodePeople(draft.ReplyTo),
    Subject: encodeText(draft.Subject),
    ...freshFields(),
    ...hasId && { "Message-ID": "" },
    "X-Tags": encodeText(tagList(draft.Tags).join(", ")),
    "MIME-Version": "1.0",
  }).filter(([, value]) => value);
  const others = [...Headers].map(([name, value]) =>
    /^[!-9;-~]+$/.test(name) && !OWN_FIELD.test(name)
      ? [name, encodeText(value)]
      : refuseValue("name in Headers:", name)
  );
  const body = (type: string, text: string) =>
    leaf(`Content-Type: text/${type}; charset=utf-8\r\n`, Buffer.from(text));
  const bodies = [
    ...Text || !HTML ? [body("plain", Text)] : [],
    ...HTML ? [body("html", HTML)] : [],
  ];
  // The table of types is large, and seldom needed.
  const { lookup } = (await import("mime-types")).default;
  const files = (isInline: boolean) =>
    Attachments.filter((it) => !!it.ContentID === isInline).map((it) =>
      filePart(it, lookup)
    );
  const content = multipart("alternative", bodies);
  const related = multipart("related", [content, ...files(true)]);
  const head = formatFields([...own, ...others]);
  const text = head + multipart("mixed", [related, ...files(false)]);
  return {
    mailFrom: From.Email,
    rcptTos,
    data: new TextEncoder().encode(text),
    user,
    // The sender has had no SMTP session.
    peer: { hostname: "0.0.0.0", port: 0 },
    greeting: "",
    secure: false,
    mailOptions: [],
    rcptOptions: rcptTos.map(() => []),
  };
}

/** `keep` stores a message and gives its id. `user` is the API's login. */
export function sendRoutes(
  keep: (envelope: Envelope) => Promise<string>,
  { maxSize, user }: { maxSize: number; user: string | undefined },
): Routes {
  return {
    "/api/v1/send": {
      async POST({ request }) {
        try {
          const draft = await readJson(request, DRAFT, maxSize);
          return { ID: await keep(await compose(draft, user)) };
        } catch (error) {
          if (!(error instanceof HttpError)) throw error;
          const { message, status } = error;
          return Response.json({ Error: message }, { status });
        }
      },
    },
  };
}
