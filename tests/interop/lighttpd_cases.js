// One folder, and the requests that lighttpd_test.js sends to lighttpd and to us.
// They follow lighttpd's manual of mod_cgi, mod_proxy and its URL rules, RFC 9110
// and RFC 3875.
import { chunk, CHUNKED, head, post } from "../http_server/wire.js";

export const MODIFIED = "Sun, 09 Sep 2001 01:46:40 GMT";

const TEXT = "Content-Type: text/plain\\n";
const sh = (code) => `#!/bin/sh\n${code}\n`;
const prints = (output) => sh(`printf '${output}'`);
const PHP = `<?php header("Content-Type: text/plain");
echo json_encode([$_SERVER["SCRIPT_NAME"], $_SERVER["REQUEST_URI"], $_SERVER["PHP_SELF"], $_GET, $_POST, $_COOKIE]);`;

export const FILES = {
  "index.html": "<p>home",
  "a.txt": "0123456789",
  "empty.txt": "",
  "big.bin": "0123456789".repeat(100_000),
  "a b+c.txt": "spaces",
  "é.txt": "accent",
  "100%.txt": "percent",
  "app.css": "p{}",
  "app.json": "{}",
  "logo.SVG": "<svg/>",
  "a.tar.gz": "archive",
  "unknown.zzz": "?",
  ".env": "hidden",
  ".well-known/token": "token",
  "docs/index.html": "docs",
  "v1.2/index.html": "v1.2",
  "sub dir/index.htm": "htm",
  "images/a.png": "png",
  "..data/map.json": "{}",
  "app/index.php": PHP,
  "app/page.php": PHP,
  "app/UPPER.PHP": PHP,
  "app/style.css": "p{}",
  "app/away.php": '<?php setcookie("a", "1"); header("Location: /docs/");',
  "app/gone.php": '<?php http_response_code(410); echo "gone";',
  "app/session.php":
    '<?php header("Cache-Control: no-store"); header("Vary: Cookie");',
  "cgi-bin/env": sh(`printf '${TEXT}\\n'; env`),
  "cgi-bin/sub/env": sh(`printf '${TEXT}\\n'; env`),
  "cgi-bin/echo": sh(`printf '${TEXT}\\n%s:' "$CONTENT_LENGTH"; cat`),
  "cgi-bin/deaf": prints(`${TEXT}\\ndone`),
  "cgi-bin/crlf": prints("Content-Type: text/plain\\r\\n\\r\\nhi"),
  "cgi-bin/tight": prints("content-type:text/plain\\n\\nhi"),
  "cgi-bin/status": prints(`Status: 418 Short\\n${TEXT}\\ntea`),
  "cgi-bin/bare-status": prints(`Status: 404\\n${TEXT}\\nlost`),
  "cgi-bin/bad-status": prints(`Status: abc\\n${TEXT}\\nhi`),
  "cgi-bin/no-content": prints("Status: 204\\n\\nignored"),
  "cgi-bin/not-modified": prints("Status: 304\\n\\n"),
  "cgi-bin/login": prints(
    `Status: 401\\nWWW-Authenticate: Basic realm="a"\\n${TEXT}\\nwho`,
  ),
  "cgi-bin/cookies": prints(`Set-Cookie: a=1\\nSet-Cookie: b=2\\n${TEXT}\\n`),
  "cgi-bin/away": prints("Location: http://a.test/\\n\\n"),
  "cgi-bin/see-other": prints("Status: 303\\nLocation: /a.txt\\n\\n"),
  "cgi-bin/local": prints("Location: /a.txt\\n\\n"),
  "cgi-bin/local-script": prints("Location: /cgi-bin/echo?q\\n\\n"),
  "cgi-bin/local-cookie": prints("Location: /a.txt\\nSet-Cookie: a=1\\n\\n"),
  "cgi-bin/exact": prints(`Content-Length: 5\\n${TEXT}\\nhello`),
  "cgi-bin/long": prints(`Content-Length: 5\\n${TEXT}\\nhello\\n`),
  "cgi-bin/short": prints(`Content-Length: 9\\n${TEXT}\\nhello`),
  "cgi-bin/empty-length": prints(`Content-Length:\\n${TEXT}\\nhello`),
  "cgi-bin/empty-field": prints(`Location:\\nX-Own:\\n${TEXT}\\nhello`),
  "cgi-bin/two-types": prints(`Content-Type: a/b\\n${TEXT}\\nhello`),
  "cgi-bin/typeless": prints("X-Own: 1\\n\\nhello"),
  "cgi-bin/headless": prints("hello\\n"),
  "cgi-bin/silent": sh("exit 1"),
  "cgi-bin/fails-late": sh(`printf '${TEXT}\\nhi'; exit 3`),
  "cgi-bin/chunks": prints(
    `Transfer-Encoding: chunked\\n${TEXT}\\n2\\r\\nhi\\r\\n0\\r\\n\\r\\n`,
  ),
  "cgi-bin/large": sh(`printf '${TEXT}\\n'; head -c 1000000 /dev/zero`),
  "cgi-bin/nph-ok": prints(`HTTP/1.1 200 OK\\r\\nX-Own: 1\\n${TEXT}\\nhi`),
  "cgi-bin/nph-old": prints("HTTP/1.0 302 Found\\nLocation: /a.txt\\n\\n"),
  "cgi-bin/plain.txt": "not a program",
};

export const LINKS = { "link.txt": "a.txt", "map.json": "..data/map.json" };

const get = (target, fields) => head("GET", target, fields);
const range = (bytes, more) =>
  get("/a.txt", { Range: `bytes=${bytes}`, ...more });
const FORM = { "Content-Type": "application/x-www-form-urlencoded" };
const chunked = (target) =>
  head("POST", target, CHUNKED) + chunk("ab") + chunk("c") + chunk("");

/** `ETAG` in a request stands for the tag that the server gives /a.txt. */
export const SAME = [
  ..."/ /?q /index.html /a.txt /a.txt?v=1 /empty.txt /big.bin /a%20b+c.txt /%C3%A9.txt /%c3%a9.txt /100%25.txt /app.css /app.json /logo.SVG /a.tar.gz /unknown.zzz /.well-known/token /link.txt /map.json"
    .split(" ").map((target) => get(target)),
  ..."/docs /docs?a=b /docs/ /v1.2 /v1.2/ /sub%20dir /sub%20dir/ /none /none/ /A.TXT //a.txt /./a.txt /docs/../a.txt /../a.txt /%2e%2e/a.txt /%61.txt /a.txt%00 http://test/a.txt"
    .split(" ").map((target) => get(target)),
  head("HEAD", "/a.txt"),
  head("HEAD", "/none"),
  head("HEAD", "/a.txt", { Range: "bytes=0-1" }),
  get("/cgi-bin/"),
  "GET /a.txt HTTP/1.0\r\n\r\n",
  "GET /a.txt HTTP/1.1\r\n\r\n",
  head("BREW", "/a.txt"),
  head("POST", "/cgi-bin/echo", { "Content-Length": -1 }),

  ...["2-4", "0-0", "7-", "-2", "-99", "8-99", "10-"].map((one) => range(one)),
  get("/big.bin", { Range: "bytes=300000-899999" }),
  get("/a.txt", { Range: "lines=0-1" }),
  range("0-1", { "If-Range": "ETAG" }),
  range("0-1", { "If-Range": MODIFIED }),
  range("0-1", { "If-Range": '"other"' }),
  ...["ETAG", "W/ETAG", '"x", ETAG', "*", '"x"']
    .map((tag) => get("/a.txt", { "If-None-Match": tag })),
  ...[
    MODIFIED,
    "Sun, 09 Sep 2001 01:46:39 GMT",
    "Sunday, 09-Sep-01 01:46:40 GMT",
    "never",
  ]
    .map((date) => get("/a.txt", { "If-Modified-Since": date })),
  get("/a.txt", {
    "If-Modified-Since": new Date(Date.now() + 864e5).toUTCString(),
  }),
  get("/a.txt", { "If-None-Match": '"x"', "If-Modified-Since": MODIFIED }),

  ..."env env?a=%20+b&c env? env/a%20b/c/ env/ env/a%2Fb env/a//b sub/env/x none crlf tight status bare-status bad-status no-content not-modified login cookies away see-other local local-cookie exact long short empty-length empty-field fails-late large nph-ok nph-old"
    .split(" ").map((name) => get(`/cgi-bin/${name}`)),
  get("/cgi-bin/env", {
    Host: "a.test:81",
    Cookie: "a=1",
    "X-Name": "\xc3\xa9",
    Proxy: "x",
  }),
  "GET /cgi-bin/env HTTP/1.0\r\nHost: test\r\n\r\n",
  post("/cgi-bin/env", "a=b", FORM),
  ...["PUT", "DELETE", "OPTIONS", "PROPFIND", "MKCOL", "REPORT"]
    .map((verb) => head(verb, "/cgi-bin/env", { "Content-Length": 0 })),
  head("HEAD", "/cgi-bin/exact"),
  post("/cgi-bin/echo", "a\0\xff"),
  post("/cgi-bin/echo", "x".repeat(300_000)),
  post("/cgi-bin/deaf", "x".repeat(300_000)),
  chunked("/cgi-bin/echo"),

  ..."/app /app/ /app/?a[]=1 /app/page.php /app/page.php/a/b?c=d /app/page.php/ /app/page.ph%70 /app/style.css /app/none.php /app/away.php /app/gone.php /app/session.php"
    .split(" ").map((target) => get(target)),
  post("/app/", "a=%C3%A9", { ...FORM, Cookie: "b=1" }),

  ..."/api /api/ /api/a%20b?c=%2F /apix /api/../a.txt /api/away /api/empty"
    .split(" ").map((target) => get(target)),
  get("/api/", {
    Connection: "X-Hop",
    Cookie: "a=1",
    Authorization: "Bearer a",
  }),
  head("HEAD", "/api/"),
  post("/api/", "a=b", FORM),
  chunked("/api/"),
];

const EARLIER = "Sun, 09 Sep 2001 01:46:39 GMT";

/** By the reason for a difference: requests, with lighttpd's status and ours. */
export const DIFFERENT = {
  "We hide dotfiles, and don't tell that a folder exists": [
    [get("/.env"), 200, 404],
    [get("/images/"), 403, 404],
  ],
  "A file has one path, so that a rule for that path can't be got round": [
    [get("/a.txt/"), 200, 404],
    [get("/a.txt/x"), 200, 404],
    [get("/docs%2Findex.html"), 200, 404],
  ],
  "Deno can't open a name that is not UTF-8, and we say so": [
    [get("/%zz"), 404, 400],
    [get("/%E9.txt"), 404, 400],
  ],
  "A server may ignore a range (RFC 9110 §14.2)": [
    [range("0-1,4-5"), 206, 200],
    [range("4-2"), 416, 200],
    [get("/cgi-bin/exact", { Range: "bytes=0-1" }), 206, 200],
  ],
  "Files take only GET and HEAD, which our 405 says": [
    [post("/a.txt", "x"), 200, 405],
    [head("OPTIONS", "/a.txt"), 200, 405],
    [head("OPTIONS", "*"), 200, 405],
    [head("DELETE", "/a.txt"), 501, 405],
  ],
  "lighttpd ignores these conditions (RFC 9110 §13.1)": [
    [get("/a.txt", { "If-Match": '"x"' }), 200, 412],
    [get("/a.txt", { "If-Unmodified-Since": EARLIER }), 200, 412],
  ],
  "A date from before the file was put here may be another version's": [
    [
      get("/a.txt", { "If-Modified-Since": "Mon, 09 Sep 2002 01:46:39 GMT" }),
      304,
      200,
    ],
  ],
  "A head that RFC 3875 §6 forbids is the script's fault, and is logged": [
    [get("/cgi-bin/typeless"), 200, 502],
    [get("/cgi-bin/headless"), 200, 502],
    [get("/cgi-bin/chunks"), 200, 502],
    [get("/cgi-bin/silent"), 500, 502],
  ],
  "Of two types we send the last, which is the one that browsers take": [
    [get("/cgi-bin/two-types"), 200, 200],
  ],
  "We never send a script's source": [
    [get("/cgi-bin/plain.txt"), 200, 403],
    [get("/app/UPPER.PHP"), 200, 200],
  ],
  "A script gets verbs that lighttpd doesn't know": [
    [head("BREW", "/cgi-bin/env"), 501, 200],
  ],
  "Without a body there is no CONTENT_LENGTH (RFC 3875 §4.1.2)": [
    [get("/cgi-bin/local-script"), 200, 200],
  ],
  "Without a Host, SERVER_NAME must still be set (RFC 3875 §4.1.14)": [
    ["GET /cgi-bin/env HTTP/1.0\r\n\r\n", 200, 200],
  ],
  "lighttpd rewrites the target, and we pass it on as it came": [
    [get("/cgi-bin/env?%41%7e"), 200, 200],
    [get("/api/a%2Fb//c"), 200, 200],
  ],
  "We withhold credentials, and fields by which a client could pose as another":
    [
      [get("/cgi-bin/env", { Authorization: "Bearer a" }), 200, 200],
      [get("/cgi-bin/env", { X_Real_IP: "posing" }), 200, 200],
      [get("/api/", { "X-Forwarded-For": "posing" }), 200, 200],
    ],
};
