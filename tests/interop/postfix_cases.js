// The dialogues that Postfix and our proxy are both given. Text is byte strings.
//
// A case has `from` and `to` (what follows the colon), the `message` as it is sent,
// or else whole `commands`. `upstream` is a script for the sink. Where we differ on
// purpose, `differs` has the reason, and `ours` has the parts of our outcome that do.

const HEAD = "From: a@a.test\r\nSubject: test\r\n\r\n";
const MAIL = ["EHLO client.test", "MAIL FROM:<a@a.test>", "RCPT TO:<b@b.test>"];
const SEND = ["DATA", `${HEAD}text\r\n.`];
const TWO = ["<b@b.test>", "<c@c.test>"];
const SECOND = "RCPT TO:<c@c.test>";
const x = (count) => "x".repeat(count);

const FORMS = [
  "<a@a.test>",
  "a@a.test",
  " <a@a.test>",
  "<A.b+c=d@A.test>",
  "<Scan Desk <a@a.test>>",
  '<"Desk, Scan" <a@a.test>>',
  "<Jos\xc3\xa9 <a@a.test>>",
  "<Desk, Scan <a@a.test>>",
  "<<a@a.test>>",
  "< a@a.test >",
  "<a @ a.test>",
  "<a b@a.test>",
  "<a@a.test (Scan)>",
  "<(Scan (2nd floor)) a@a.test>",
  "a@a.test(Scan)",
  "Scan<a@a.test>",
  '"Scan Desk"<a@a.test>',
  "Scan <a@a.test>",
  "<a@a.test.>",
  "<a..b@a.test>",
  "<a.@a.test>",
  "<a@b@a.test>",
  "<a@>",
  "<@a.test>",
  "<a@a.test;>",
  "<a@a.test,>",
  "<a@a.test,b@a.test>",
  "<a@a.test b@a.test>",
  "<a@a.test;b@a.test>",
  "<staff:a@a.test;>",
  "<SMTP:a@a.test>",
  '<"a@a.test">',
  '<"a"@a.test>',
  '<"a b"@a.test>',
  '<"a\\"b>"@a.test>',
  "<a\\ b@a.test>",
  "<o'neil@a.test>",
  "<a@a_b.test>",
  "<a%b.test@a.test>",
  "<@x.test,@y.test:a@a.test>",
  "<Scan <@x.test:a@a.test>>",
  "<jos\xc3\xa9@a.test>",
  "<>",
  "< >",
  "<<>>",
  "<Scan <>>",
  "<a@a.test",
  "<a@a.test>>",
  "<a@a.test>SIZE=10",
  "<a@a.test> <b@a.test>",
  "<<a@a.test> Scan>",
  "",
];

const ADDRESSES = [
  ...FORMS.flatMap((form) => [
    { name: `MAIL FROM:${form}`, from: form },
    { name: `RCPT TO:${form}`, to: [form] },
  ]),
  { name: "an address literal", from: "<a@[192.0.2.1]>" },
  { name: "a name and a parameter", from: "<Scan Desk <a@a.test>> SIZE=10" },
  {
    name: "a sender without a domain",
    from: "<root>",
    differs:
      "Postfix adds its own domain. A proxy has none, so the upstream decides.",
    ours: { from: "<root>" },
  },
  {
    name: "a domain that can't exist",
    from: "<a@a..test>",
    differs: "The upstream judges domains.",
    ours: {
      replies: "2 2 2 3 2",
      fates: "2",
      from: "<a@a..test>",
      to: ["<b@b.test>"],
      wire: `${HEAD}text\r\n`,
    },
  },
];

const MESSAGES = [
  ...Object.entries({
    "an empty message": "",
    "a header alone": "Subject: a\r\n",
    "a header and an empty line": "Subject: a\r\n\r\n",
    "text without a header": "Disk full\r\nTime: now\r\n",
    "an empty header": "\r\nSubject: in the body\r\n",
    "no empty line before the body": "Subject: a\r\nDisk full\r\n",
    "a first line that starts with a space": "  indented\r\ntext\r\n",
    "a first line from an mbox file":
      `From a@a.test Thu Jan  1 00:00:00 2026\r\n${HEAD}text\r\n`,
    "a space before a field's colon":
      "Subject : a\r\nTo: b@b.test\r\n\r\ntext\r\n",
    "a folded field": "Subject: a\r\n\tb\r\n \r\n c\r\n\r\ntext\r\n",
    "LF alone": "Subject: a\nTo: b@b.test\n\none\ntwo\n\r\n",
    "mixed line ends": "Subject: a\nTo: b@b.test\r\n\none\r\ntwo\nthree\r\n",
    "CR CR LF in the header":
      "To: b@b.test\r\r\nSubject: a\r\r\n\r\r\ntext\r\n",
    "CR CR LF in a folded field":
      "Subject: a\r\r\n b\r\r\nTo: b@b.test\r\n\r\ntext\r\n",
    "CR CR CR LF in the body": `${HEAD}one\r\r\r\ntwo\r\r\n`,
    "a lone CR in a subject": "Subject: a\rb\r\nTo: b@b.test\r\n\r\ntext\r\n",
    "a lone CR before a field's name":
      "Subject: a\rBcc: c@c.test\r\n\r\ntext\r\n",
    "two lone CRs in a subject":
      "Subject: a\r\rb\r\nTo: b@b.test\r\n\r\ntext\r\n",
    "stuffed dots": `${HEAD}..\r\n...\r\n..a\r\na.\r\n`,
    "a dot that was not stuffed": `${HEAD}.a\r\n`,
    "a doubled dot after LF": `${HEAD}www=\n..example.test\n..\n\n...\r\n`,
    "a doubled dot in a message of LFs": "Subject: a\n\n..a\n..\n\r\n",
    "a line of 998 bytes": `${HEAD}${x(998)}\r\n`,
    "a line of 999 bytes": `${HEAD}${x(999)}\r\n`,
    "a line of 10,000 bytes": `${HEAD}${x(10_000)}\r\nend\r\n`,
    "a long line with a dot where it is cut": `${HEAD}${x(998)}.\r\n`,
    "a long line that starts with a dot": `${HEAD}..${x(1500)}\r\n`,
    "a long field": `Subject: ${x(3000)}\r\nTo: b@b.test\r\n\r\ntext\r\n`,
    "a header of 90 kB": `${
      `X-Note: ${x(90)}\r\r\n`.repeat(900)
    }${HEAD}text\r\n`,
    "8-bit text that was not declared":
      `Subject: caf\xe9\r\n\r\ncaf\xc3\xa9 \xff\r\n`,
    "NUL and control characters": `${HEAD}a\0b\x1a\x0c\r\n\0\r\n`,
    "spaces at the ends of lines": `${HEAD}-- \r\n\t\r\n\r\n\r\n`,
    "a line that starts with From": `${HEAD}From here\r\n>From there\r\n`,
  }).map(([name, message]) => ({ name, message })),
  {
    name: "a single dot after LF",
    message: `${HEAD}www\n.example.test\r\n`,
    differs:
      "A sender that doubles no dot there meant this one. Postfix drops it.",
    ours: { wire: `${HEAD}www\r\n..example.test\r\n` },
  },
  {
    name: "a lone CR in the body",
    message: `${HEAD}one\rtwo\r\n`,
    differs: "In a body it is an old line end. Postfix makes it a space.",
    ours: { wire: `${HEAD}one\r\ntwo\r\n` },
  },
  {
    name: "CR alone ends every line",
    message: "Subject: a\rTo: b@b.test\r\rtext\r\n",
    differs: "Postfix makes it all one subject.",
    ours: { wire: "Subject: a\r\nTo: b@b.test\r\n\r\ntext\r\n" },
  },
  {
    name: "a byte-order mark before the header",
    message: `\xef\xbb\xbf${HEAD}text\r\n`,
    differs: "Postfix takes the header for the body.",
    ours: { wire: `${HEAD}text\r\n` },
  },
  {
    name: "a long line of UTF-8",
    message: `${HEAD}${x(997)}\xc3\xa9\r\n`,
    differs: "Postfix cuts the character in two.",
    ours: { wire: `${HEAD}${x(997)}\r\n \xc3\xa9\r\n` },
  },
  {
    name: "a long list of addresses",
    message: `To:${" ada@b.test,".repeat(90)} z@b.test\r\n\r\ntext\r\n`,
    differs: "Postfix cuts an address in two.",
    ours: {
      wire: `To:${" ada@b.test,".repeat(82)}\r\n${
        " ada@b.test,".repeat(8)
      } z@b.test\r\n\r\ntext\r\n`,
    },
  },
  {
    name: "a Bcc field",
    message: `Bcc: c@c.test\r\n${HEAD}text\r\n`,
    differs: "Postfix drops it. We do under the option submission.",
    ours: { wire: `Bcc: c@c.test\r\n${HEAD}text\r\n` },
  },
];

const NOTHING = { fates: "", from: undefined, to: undefined, wire: undefined };

const COMMANDS = [
  ...Object.entries({
    "HELO": ["HELO client.test", ...MAIL.slice(1), ...SEND],
    "lower case": [...MAIL.map((line) => line.toLowerCase()), "data", SEND[1]],
    "an odd name in EHLO": ["EHLO Scan Desk_1", ...MAIL.slice(1), ...SEND],
    "EHLO without a name": ["EHLO"],
    "EHLO inside a transaction": [...MAIL, MAIL[0], "DATA"],
    "RSET inside a transaction": [...MAIL, "RSET", "DATA", ...MAIL, ...SEND],
    "MAIL twice": [...MAIL, MAIL[1], ...SEND],
    "RCPT before MAIL": [MAIL[0], MAIL[2], "DATA"],
    "DATA without a recipient": [MAIL[0], MAIL[1], "RCPT TO:<>", "DATA"],
    "NOOP and an unknown command": [...MAIL, "NOOP", "XYZZY", "", ...SEND],
    "spaces after commands": [
      ...MAIL.map((line) => `${line} `),
      "DATA ",
      SEND[1],
    ],
    "CR CR LF after commands": [
      ...MAIL.map((line) => `${line}\r`),
      "DATA\r",
      SEND[1],
    ],
    "BDAT": [...MAIL, `BDAT 35\r\n${HEAD}`, "BDAT 6 LAST\r\n.dot"],
  }).map(([name, commands]) => ({ name, commands })),
  {
    name: "pipelining",
    commands: [...MAIL, "RCPT TO:<", SECOND, ...SEND],
    isPipelined: true,
  },
  { name: "SIZE over the limit", from: "<a@a.test> SIZE=99999999999" },
  { name: "an unknown parameter", from: "<a@a.test> X=1" },
  { name: "BODY=7BIT and SIZE=0", from: "<a@a.test> BODY=7BIT SIZE=0" },
  {
    name: "MAIL without a greeting",
    commands: ["MAIL FROM:<a@a.test>"],
    differs:
      "RFC 5321 §4.1.4 asks for one, and Python's smtpd and providers do too.",
    ours: { replies: "5" },
  },
  {
    name: "a parameter after HELO",
    commands: ["HELO client.test", "MAIL FROM:<a@a.test> SIZE=10"],
    differs: "HELO offers no extension, and Python's smtpd refuses it too.",
    ours: { replies: "2 5" },
  },
];

const TEMPORARY =
  "The proxy's setup may be at fault, so the sender keeps the mail.";
const WITHOUT = { offers: [] };
const UTF8 = "<a@a.test> SMTPUTF8";

const UPSTREAMS = [
  ...Object.entries({
    "a greeting of 421": { greeting: "421 4.3.2 Busy" },
    "a greeting of 554": { greeting: "554 5.7.1 Not you" },
    "a greeting of several lines": { greeting: "220-sink.test\r\n220 ESMTP" },
    "a hang-up for a greeting": { greeting: null },
    "no EHLO": { EHLO: "502 5.5.1 What?" },
    "the sender refused": { MAIL: "550 5.1.8 No such domain" },
    "the sender put off": { MAIL: "451 4.3.0 Later" },
    "a hang-up after MAIL": { MAIL: null },
    "both recipients refused": { RCPT: "550 5.1.1 Unknown" },
    "one recipient refused": { [SECOND]: "550 5.1.1 Unknown" },
    "the first recipient refused": {
      "RCPT TO:<b@b.test>": "550 5.1.1 Unknown",
    },
    "one recipient refused in several lines": {
      [SECOND]: "550-5.1.1 No\r\n550 5.1.1 No",
    },
    "one recipient refused with a bare code": { [SECOND]: "550" },
    "one recipient put off": { [SECOND]: "450 4.2.0 Greylisted" },
    "one recipient too many": { [SECOND]: "452 4.5.3 Too many" },
    "one recipient forwarded": { [SECOND]: "251 2.1.5 Will forward" },
    "relaying put off for one recipient": {
      [SECOND]: "454 4.7.1 Relay access denied",
    },
    "DATA refused": { DATA: "554 5.7.1 No" },
    "DATA put off": { DATA: "451 4.3.0 Later" },
    "a hang-up after DATA": { DATA: null },
    "the message refused": { ".": "550 5.7.1 Spam" },
    "the message refused with 5.7.9": {
      ".": "554 5.7.9 Not accepted for policy reasons",
    },
    "the message refused with 5.7.25": { ".": "550 5.7.25 No PTR record" },
    "the message too large": { ".": "552 5.3.4 Too large" },
    "the message put off": { ".": "451 4.7.1 Later" },
    "421 after the dot": { ".": "421 4.3.0 Going" },
    "a hang-up after the dot": { ".": null },
    "a hang-up for QUIT": { QUIT: null },
    "a SIZE below the message's": { offers: ["SIZE 30"] },
    "a SIZE of 0": { offers: ["SIZE 0"] },
  }).map(([name, upstream]) => ({ name, upstream, to: TWO })),
  {
    name: "a declared size over the upstream's",
    from: "<a@a.test> SIZE=40",
    upstream: { offers: ["SIZE 30"] },
  },
  { name: "SMTPUTF8 on ASCII mail", from: UTF8, upstream: WITHOUT },
  {
    name: "SMTPUTF8 for the body alone",
    from: UTF8,
    message: `${HEAD}\xc3\xa9\r\n`,
    upstream: { offers: ["8BITMIME"] },
  },
  {
    name: "SMTPUTF8 for the subject",
    from: UTF8,
    message: "Subject: \xc3\xa9\r\n\r\ntext\r\n",
    upstream: WITHOUT,
  },
  {
    name: "SMTPUTF8 for the sender",
    from: "<\xc3\xa9@a.test> SMTPUTF8",
    upstream: WITHOUT,
  },
  {
    name: "SMTPUTF8 that is offered",
    from: UTF8,
    to: ["<\xc3\xa9@b.test>"],
    upstream: {},
  },
  {
    name: "8BITMIME on ASCII mail",
    from: "<a@a.test> BODY=8BITMIME",
    upstream: WITHOUT,
  },
  {
    name: "8BITMIME that is not offered",
    from: "<a@a.test> BODY=8BITMIME",
    message: `Content-Transfer-Encoding: 8bit\r\n${HEAD}\xe9\r\n`,
    upstream: WITHOUT,
    differs:
      "Postfix encodes the body anew. We refuse, as RFC 6152 §3 also allows.",
    ours: { ...NOTHING, fates: "5" },
  },
  {
    name: "relaying denied for one recipient",
    to: TWO,
    upstream: { [SECOND]: "554 5.7.1 <c@c.test>: Relay access denied" },
    differs: TEMPORARY,
    ours: { fates: "2 4" },
  },
  {
    name: "no EHLO and no HELO",
    upstream: { EHLO: "550 No", HELO: "550 No" },
    differs: TEMPORARY,
    ours: { fates: "4" },
  },
  {
    name: "EHLO put off",
    upstream: { EHLO: "451 4.3.0 Later" },
    differs: "Postfix says HELO, and so gives up TLS over a passing fault.",
    ours: { ...NOTHING, fates: "4" },
  },
  {
    name: "a login demanded",
    upstream: { MAIL: "530 5.7.0 Authentication required" },
    differs: TEMPORARY,
    ours: { fates: "4" },
  },
  {
    name: "421 for one recipient",
    to: TWO,
    upstream: { [SECOND]: "421 4.7.0 Too many errors" },
    differs:
      "We serve the other on a new connection. Postfix tries both again later.",
    ours: {
      fates: "2 4",
      from: "<a@a.test>",
      to: [TWO[0]],
      wire: `${HEAD}text\r\n`,
    },
  },
];

export const CASES = [...ADDRESSES, ...MESSAGES, ...COMMANDS, ...UPSTREAMS].map(
  (
    {
      from = "<a@a.test>",
      to = ["<b@b.test>"],
      message = `${HEAD}text\r\n`,
      ...rest
    },
  ) => ({
    commands: [
      "EHLO client.test",
      `MAIL FROM:${from}`,
      ...to.map((path) => `RCPT TO:${path}`),
      "DATA",
      `${message}.`,
    ],
    ...rest,
  }),
);
