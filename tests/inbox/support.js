import assert from "node:assert/strict";
import { SmtpClient } from "../support/smtp.js";

export const PIXEL = "R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7";

/** A message with two bodies, an inline image and an attachment. */
export const RICH = `From: =?utf-8?q?Ren=C3=A9e?= <r@test>
To: Jo <jo@test>
Cc: al@test
Reply-To: help@test
Subject: =?utf-8?q?Caf=C3=A9?= order
Message-ID: <id@test>
Date: Wed, 30 Apr 2025 12:00:00 +0200
List-Unsubscribe: <mailto:stop@test>, <https://a.test/stop>
X-TAG: one
X-Tag: two
Content-Type: multipart/mixed; boundary=m

--m
Content-Type: multipart/alternative; boundary=a

--a

Plain words
--a
Content-Type: multipart/related; boundary=r

--r
Content-Type: text/html

<style>p{color:red}</style><p>Cr&egrave;me <a href="https://a.test/go">for you</a><img src="cid:Dot%40test">
--r
Content-Type: image/gif
Content-ID: <dot@test>
Content-Transfer-Encoding: base64

${PIXEL}
--r--
--a--
--m
Content-Type: text/html
Content-Disposition: attachment; filename*=utf-8''%22men%C3%BC%22%0D%0A%2F.html

abc
--m--`;

/** Sends a message, written with LF, that must be accepted. */
export async function send(target, message, ...recipients) {
  using client = await SmtpClient.to(target);
  await client.begin(...recipients);
  await client.send(
    new TextEncoder().encode(`${message}\n.\n`.replaceAll("\n", "\r\n")),
  );
  assert.match(await client.reply(), /^250/);
}

/** Requests a path under `inbox.url`. A `body` that is no string goes as JSON. */
export async function call({ url }, path, { body, ...init } = {}) {
  const response = await fetch(url + path, {
    redirect: "manual",
    body: typeof body === "string" ? body : JSON.stringify(body),
    ...init,
  });
  const { status, headers } = response;
  const text = await response.text();
  const isJson = headers.get("content-type") === "application/json";
  return { status, headers, text, json: isJson ? JSON.parse(text) : undefined };
}

export async function listed(inbox, query, more = "") {
  const path = query
    ? `search?query=${encodeURIComponent(query)}`
    : "messages?";
  const { json, text } = await call(inbox, `api/v1/${path}&limit=0${more}`);
  return json?.messages ?? assert.fail(text);
}

/** The subjects of all messages or of a search's, the newest first. */
export async function subjects(...args) {
  return (await listed(...args)).map(({ Subject }) => Subject);
}
