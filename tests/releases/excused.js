// What a release asserted that is no longer so, and why. An entry has `commits`,
// a `reason`, and one of these:
//
// - `file` and `edits`: that test file runs with each key replaced by its value,
//   so the rest of the test still counts.
// - `file` and `test`: that test is skipped.
// - `use`: a use of a type, as the comparison of types names it.

const FIRST = ["01ff17b"];
const SECOND = ["0e43ed4"];
const BOTH = [...FIRST, ...SECOND];

export const EXCUSED = [
  {
    commits: BOTH,
    reason: "PHP needs three more CGI variables",
    file: "tests/http_server/cgi_test.js",
    edits: { "(_|SHLVL|": "(SERVER_ADDR|REMOTE_PORT|REQUEST_SCHEME|_|SHLVL|" },
  },
  {
    commits: BOTH,
    reason:
      "its neighbours are no copies of the file, so they must not be sent",
    file: "tests/http_server/files_test.js",
    test: "a compressed neighbour is sent to a client that takes it",
  },
  {
    commits: SECOND,
    reason: "a neighbour that is no copy of the file must not be sent",
    file: "tests/http_server/files_test.js",
    edits: { '0.5, "old"]': '0.5, "new"]' },
  },
  {
    commits: BOTH,
    reason: "the start-up line ends by saying whether sendfile is in use",
    file: "tests/http_server/cli_test.js",
    edits: {
      "  command.stdout,\n": '  command.stdout.replace(/ \\(.*\\)$/m, ""),\n',
    },
  },
  {
    commits: SECOND,
    reason: "--cgi-interpreter warns that scripts elsewhere are sent as text",
    file: "tests/http_server/cli_test.js",
    edits: { "/^.*broken\\.js": "/^.*sent as text.*\\n.*broken\\.js" },
  },
  {
    commits: BOTH,
    reason:
      "an odd date or a huge integer must not lose a reply that Python reads",
    file: "tests/xmlrpc/codec_test.js",
    edits: {
      ', "9223372036854775808"]': "]",
      '["today", "20010230T00:00:00", "20011301T00:00:00"]': "[]",
    },
  },
  {
    commits: SECOND,
    reason: "the error for an unknown authority says how to trust it",
    file: "tests/interop/xmlrpc_peers_test.js",
    test:
      "a certificate from plain openssl req -x509 is trusted, and no other with it",
  },
  {
    commits: BOTH,
    reason:
      "its neighbours are no copies of the file, so they must not be sent",
    file: "tests/interop/http_test.js",
    test:
      "Deno's fetch follows a redirect, decodes neighbours, and streams an upload",
  },
  {
    commits: BOTH,
    reason: "two dots after a lone LF stand for one, as smtplib means them",
    file: "tests/smtpd/data_test.js",
    edits: { "/(^|\\r\\n)\\./g": "/(^|\\n)\\./g" },
  },
  {
    commits: BOTH,
    reason:
      "a proxy passes SIZE on, puts an empty line before text that has no header, and demands SMTPUTF8 only where it is needed",
    file: "tests/smtpd/proxy_test.js",
    edits: {
      '["", ["BODY=8BITMIME"]': '["", ["BODY=8BITMIME", "SIZE=5"]',
      '"R.\\xe9': '"R\\r\\n.\\xe9',
      '"a\\r\\n.\\r\\nMAIL': '"\\r\\na\\r\\n.\\r\\nMAIL',
      '"MAIL FROM:<> SMTPUTF8"': '"MAIL FROM:<\\xc3\\xa9@test> SMTPUTF8"',
    },
  },
  {
    commits: SECOND,
    reason:
      "a relayed message without a header gets the empty line before its body",
    file: "tests/smtpd/proxy_test.js",
    edits: { "`0\\r\\n${body}`": "`0\\r\\n\\r\\n${body}`" },
  },
  {
    commits: SECOND,
    reason: "MailmanProxy takes a list and a person in one transaction",
    file: "tests/smtpd/proxy_test.js",
    test: "MailmanProxy gives an SMTP client one verdict for each transaction",
  },
  {
    commits: SECOND,
    reason:
      "a relayed message without a header gets the empty line before its body, and a self-signed authority's certificate is trusted where it is named",
    file: "tests/smtpd/relay_test.js",
    edits: {
      "`0\\r\\n${LARGE}": "`0\\r\\n\\r\\n${LARGE}",
      "/basicConstraints=critical,CA:FALSE/": "/is not for 127.0.0.1/",
    },
  },
  {
    commits: SECOND,
    reason: "a failed login leaves a line in the log",
    file: "tests/smtpd/cli_test.js",
    edits: { '535, 530, ""]': '535, 530, "failed at AUTH"]' },
  },
  {
    commits: SECOND,
    reason: "the inbox has tags, and more of Mailpit's routes",
    file: "tests/inbox/api_test.js",
    edits: {
      '"-tag:x",': '"-tag:",',
      '    "release",\n': "",
      '"tags",\n    "tags/x",\n    "send",\n': "",
      '"chaos",\n    "webui",\n    "../events",': "",
    },
  },
  {
    commits: SECOND,
    reason: "the inbox has Mailpit's routes for tags",
    file: "tests/interop/inbox_api_test.js",
    edits: {
      "assert.rejects(mailpit.getTags(), /501.*tags/)": "mailpit.getTags()",
    },
  },
  {
    commits: BOTH,
    reason: "clients keep a connection id for long, so it lasts two hours",
    file: "tests/tracker/udp_test.js",
    edits: { "wait of [1000, ": "wait of [7_200_000, " },
  },
  {
    commits: BOTH,
    reason: "BEP 3 allows a name in ip=, so the connection's address is taken",
    file: "tests/tracker/http_test.js",
    edits: { "/Invalid ip/": "/^127.0.0.1$/" },
  },
  {
    commits: BOTH,
    reason: "at maxConnections the WebSocket port pauses, as every other does",
    file: "tests/tracker/webtorrent_test.js",
    edits: {
      "const refused = await fetch(": "void (",
      "assert.match(await refused.text(), /maxConnections/);": "",
    },
  },
  {
    commits: SECOND,
    reason: "a reload needs no further permission, now that there is no relay",
    file: "tests/tracker/command_test.js",
    test:
      "WSS works with permission for its two ports only, and says what a reload needs",
  },
  {
    commits: FIRST,
    reason: "PHP can't run without four more CGI variables",
    file: "tests/http_server/cgi_test.js",
    edits: {
      'GATEWAY_INTERFACE: "CGI/1.1",': `GATEWAY_INTERFACE: "CGI/1.1",
        DOCUMENT_ROOT: server.dir.path,
        REDIRECT_STATUS: "200",
        REQUEST_URI: "/cgi-bin/sub/env/a%20b/c/?d=%20&e",
        SCRIPT_FILENAME: server.dir.at("cgi-bin/sub/env"),`,
    },
  },
  {
    commits: FIRST,
    reason: "an idle connection must not keep HTTPServer from serving others",
    file: "tests/http_server/hooks_test.js",
    edits: { 'paths, ["/1", "/2", "/3"]': 'paths.sort(), ["/1", "/2", "/3"]' },
  },
  {
    commits: FIRST,
    reason: "a redirect from the root is wrong for a site mounted under a path",
    file: "tests/http_server/files_test.js",
    edits: {
      '"/a%20b/?x': '"./a%20b/?x',
      ', "/a.test/"]': ', "./a.test/"]',
      '..", "/"]': '..", "../../"]',
      '"/%5Ca.test/"': '"./%5Ca.test/"',
    },
  },
  {
    commits: FIRST,
    reason: "a stage's status also has its stderr, which 0e43ed4 promises",
    file: "tests/pipes/failure_test.js",
    edits: {
      "      stages,": 'stages: stages.map((s) => ({ ...s, stderr: "" })),',
      "code: 141 }": 'code: 141, stderr: "" }',
      "code: 4 }": 'code: 4, stderr: "" }',
    },
  },
  {
    commits: FIRST,
    reason: "after a 554 greeting a server must wait for QUIT (RFC 5321 §3.1)",
    file: "tests/smtpd/hooks_test.js",
    edits: {
      'code);\n    await client.send("NOOP\\r\\n");':
        'code);\n    await client[code === 554 ? "ask" : "send"]("QUIT\\r\\n");',
    },
  },
  {
    commits: FIRST,
    reason: "a Maildir whose folder was removed is made again, and takes mail",
    file: "tests/smtpd/maildir_test.js",
    edits: {
      'removeSync(dir.at("new"));':
        'removeSync(dir.at("new")); dir.write("new", "");',
      "instanceof Deno.errors.NotFound": "instanceof Error",
    },
  },
  {
    commits: FIRST,
    reason: "replies have more fields, and port 0 and an odd `left` are served",
    file: "tests/tracker/http_test.js",
    edits: {
      "interval: 120,": `interval: 120, "min interval": 60, downloaded: 0,
        "external ip": "\\x7f\\0\\0\\x01",`,
      "[null, 0, 65536,": "[null, 65536,",
      'left: [-5, "1e3"],': "",
      'uploaded: ["x"],': "",
      'downloaded: [""],': "",
      "announce(server, { port: 0 })": "announce(server, { port: 65536 })",
    },
  },
  {
    commits: FIRST,
    reason: "a peer with port 0 is served",
    file: "tests/tracker/udp_test.js",
    edits: {
      "assert.match((await peer.announce({ port: 0 })).error, /Invalid port/);":
        "",
    },
  },
  {
    commits: FIRST,
    reason: "replies have more fields",
    file: "tests/tracker/webtorrent_test.js",
    edits: {
      'interval: 1800,\n    peers: "",': `interval: 1800, peers: "",
        "min interval": 900, downloaded: 0, "external ip": "\\x7f\\0\\0\\x01",`,
    },
  },
  {
    commits: FIRST,
    reason: "Python writes nan and infinity, so they are read",
    file: "tests/xmlrpc/codec_test.js",
    edits: { '"nan", "Infinity", "1e999",': '"1e999",' },
  },
  {
    commits: FIRST,
    reason: "0e43ed4 promises that every status has `stderr`",
    use: "StageStatus needs no further member",
  },
  {
    commits: FIRST,
    reason: "0e43ed4 promises that every mail has `links`, `cc` and the others",
    use: "CaughtMail needs no further member",
  },
];
