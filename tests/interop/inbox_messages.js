// Messages as real mail libraries make them. Each one's subject starts with its name.

import { Buffer } from "node:buffer";
import nodemailer from "nodemailer";
import { PIXEL } from "../inbox/support.js";
import { run } from "../support/process.js";

const image = { filename: "dot.gif", content: Buffer.from(PIXEL, "base64") };
const OLD = "From: old@a.test\r\nSubject: Old\r\n\r\nancient words\r\n";
const EVENT = "BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n";
const RESET = `https://app.test/reset?token=${"x".repeat(90)}&lang=en`;

const NODEMAILER = {
  plain: { text: "Thanks, Ada (and Bob); see <you> soon" },
  html: {
    html: `<p>Hello <a href="${
      RESET.replace("&", "&amp;")
    }">reset it</a> now</p>`,
  },
  table: {
    html:
      "<html><head><title>Hidden</title><style>td{color:red}</style></head><body><h1>Order</h1>" +
      "<table><tr><td>Tea</td><td>3&nbsp;&euro;</td></tr></table><ul><li>one<li>two</ul>a<br>b</body></html>",
  },
  both: { text: "text side", html: "<p>rich side</p>" },
  long: { text: "Ünïcödé words, ".repeat(300) },
  empty: {},
  scripts: {
    subject: "Привет 世界 😀",
    from: "山田 太郎 <yamada@a.test>",
    text: "مرحبا",
  },
  people: {
    to: ['"Doe, Jo" <jo@b.test>', "Al <al@b.test>"],
    cc: "cc@c.test",
    bcc: ["spy@d.test", "spy2@d.test"],
    replyTo: "Help <help@a.test>",
    text: "x",
  },
  group: { to: "Team: one@b.test, two@b.test;", text: "x" },
  "only-bcc": { to: undefined, bcc: "spy@d.test", text: "x" },
  files: {
    text: "x",
    attachments: [
      { filename: "résumé final.pdf", content: Buffer.from([0, 1, 255]) },
      { filename: "data.csv", content: "a,b\n1,2\n" },
      { filename: `${"long name ".repeat(12)}.txt`, content: "note" },
    ],
  },
  embedded: {
    text: "x",
    html: '<img src="cid:dot@a">',
    attachments: [{ ...image, cid: "dot@a" }],
  },
  "embedded-and-file": {
    html: '<p>x<img src="cid:dot">',
    attachments: [{ ...image, cid: "dot" }, image],
  },
  "inline-eml": {
    text: "x",
    attachments: [{ filename: "old.eml", content: OLD }],
  },
  "attached-eml": {
    text: "x",
    attachments: [{
      filename: "old.eml",
      content: OLD,
      contentDisposition: "attachment",
    }],
  },
  "inline-pdf": {
    text: "x",
    attachments: [{
      filename: "a.pdf",
      content: "pdf",
      contentDisposition: "inline",
    }],
  },
  "inline-text": {
    text: "x",
    attachments: [{
      filename: "a.txt",
      content: "note",
      contentDisposition: "inline",
    }],
  },
  "only-file": { attachments: [image] },
  invitation: { text: "x", icalEvent: { method: "request", content: EVENT } },
  amp: { text: "x", html: "<p>y</p>", amp: "<p>z</p>" },
  tags: { text: "x", headers: { "X-Tags": "Billing, two words,a/b" } },
  plus: {
    from: "app+billing@a.test",
    to: "ada+one+Two@b.test",
    bcc: "x+hid@d.test",
    text: "x",
  },
  "tags-in-scripts": { text: "x", headers: { "X-Tags": "café" } },
  list: {
    text: "x",
    list: { unsubscribe: "https://a.test/stop" },
    headers: { "List-Unsubscribe-Post": "List-Unsubscribe=One-Click" },
  },
  "bad-list": {
    text: "x",
    headers: { "List-Unsubscribe": "https://a.test/stop" },
  },
  repeated: {
    text: ".dot\n..dots",
    priority: "high",
    headers: { "X-Many": ["1", "é"] },
  },
};

const PYTHON = `
import base64, email.policy
from email.message import EmailMessage
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.mime.application import MIMEApplication
from email.header import Header
def out(name, message, suffix="", charset=None):
    subject = "python-" + name + suffix
    message["Subject"] = Header(subject, charset) if charset else subject
    message["From"], message["To"] = "py@a.test", "ada@b.test"
    print(base64.b64encode(message.as_bytes()).decode())
def new(text="body\\n", **options):
    message = EmailMessage()
    message.set_content(text, **options)
    return message
def mixed(*parts): return MIMEMultipart(_subparts=parts)
out("8bit", new("Grüße\\n", cte="8bit"), " Grüße")
out("latin1", MIMEText("déjà vu", "plain", "iso-8859-1"), " déjà", "iso-8859-1")
out("jis", MIMEText("ご注文", "plain", "iso-2022-jp"), " ご注文", "iso-2022-jp")
out("koi8", MIMEText("<p>Заказ</p>", "html", "koi8-r"), " Заказ", "koi8-r")
m = new(); m.add_alternative("<p>rich</p>", subtype="html")
m.add_attachment(b"\\0\\1", maintype="application", subtype="zip", filename="отчёт за год.zip"); out("file", m)
m = new(); m.add_attachment(new("inner\\n")); out("forward", m)
out("side-by-side", mixed(MIMEText("words"), MIMEText("<p>markup</p>", "html")))
out("no-disposition", mixed(MIMEText("x"), MIMEApplication(b"pdf", "pdf", name="a.pdf")))
out("octets", mixed(MIMEText("x"), MIMEApplication(b"bin", name="a.bin")))
`;

const PHP = `
require "libphp-phpmailer/autoload.php";
function out($name, $fill) {
  $m = new PHPMailer\\PHPMailer\\PHPMailer(true);
  $m->isSMTP(); $m->CharSet = "UTF-8"; $m->Subject = "php-$name"; $m->Body = "body";
  $m->setFrom("php@a.test", "Zoë O'Neil"); $m->addAddress("ada@b.test", "Ada (work)");
  $fill($m); $m->preSend();
  echo base64_encode($m->getSentMIMEMessage()), "\\n";
}
out("plain", function ($m) { $m->Subject .= str_repeat(" très long", 12); });
out("html", function ($m) { $m->msgHTML("<p>Caf&eacute; <b>open</b></p>"); });
out("base64", function ($m) { $m->Encoding = "base64"; $m->Body = "één\\ntwee"; });
out("file", function ($m) { $m->addStringAttachment("pdf", "Größe (1).pdf"); });
out("embedded", function ($m) {
  $m->msgHTML('<p>x</p><img src="cid:logo">'); $m->addStringEmbeddedImage("png", "logo", "logo.png");
});
out("ical", function ($m) { $m->msgHTML("<p>x</p>"); $m->Ical = "BEGIN:VCALENDAR"; });
`;

const RUBY = `
require "mail"
def out(name)
  m = Mail.new(from: "Rubén <rb@a.test>", to: "ada@b.test", subject: "ruby-#{name}", charset: "UTF-8")
  yield m
  puts [m.encoded].pack("m0")
end
out("plain") { |m| m.body = "señor = 100%" }
out("both") { |m| m.text_part = "text"; m.html_part = "<p>rich</p>" }
out("file") { |m| m.body = "x"; m.attachments["año.pdf"] = "pdf" }
out("inline") { |m| m.attachments.inline["a.png"] = "png"; m.html_part = "<p>x<img src='#{m.attachments[0].url}'>" }
`;

/** Each message's `raw` bytes and its `envelope`. */
export async function makeMessages() {
  const composer = nodemailer.createTransport({
    streamTransport: true,
    buffer: true,
  });
  const messages = [];
  for (
    const [name, { subject = "", ...fields }] of Object.entries(NODEMAILER)
  ) {
    const { message: raw, envelope } = await composer.sendMail({
      from: "App <app@a.test>",
      to: "ada@b.test",
      subject: `${name} ${subject}`.trim(),
      ...fields,
    });
    // Over SMTP, nodemailer leaves this field out.
    const sent = raw.toString("latin1").replace(/^Bcc:.*\r?\n/m, "");
    messages.push({ raw: Buffer.from(sent, "latin1"), envelope });
  }
  const outputs = await Promise.all([
    run("python3", ["-c", PYTHON]),
    run("php", ["-r", PHP]),
    run("ruby", ["-e", RUBY], { env: { LC_ALL: "C.UTF-8" } }),
  ]);
  for (const line of outputs.join("").trim().split("\n")) {
    const envelope = { from: "bounce@a.test", to: ["ada@b.test"] };
    messages.push({ raw: Buffer.from(line, "base64"), envelope });
  }
  return messages;
}
