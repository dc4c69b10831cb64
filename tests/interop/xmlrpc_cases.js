// The inputs of xmlrpc_compare_test.js. Documents and replies are byte strings.
import { deflateSync, gzipSync } from "node:zlib";
import { text } from "../support/client.js";

/** For each language: how to run it, a program that prints each expression as base64, and those. */
export const WRITERS = {
  Python: {
    command: ["/usr/bin/python3", "-c"],
    setup: `import base64, datetime, xmlrpc.client as rpc
def reply(value, encoding="utf-8"):
  return rpc.dumps((value,), methodresponse=True, encoding=encoding, allow_none=True).encode(encoding, "xmlcharrefreplace")`,
    print: (code) => `print(base64.b64encode(${code}).decode())`,
    cases: [
      `reply([0, -2**31, 2**31 - 1, True, None, 1e-300, 1e22, -0.0])`,
      `reply([float("inf"), float("-inf"), float("nan")])`,
      String.raw`reply(["", " ", "a\r\nb\rc", "<&>]]>", "\x85\u2028\ufeff"])`,
      `reply({"": {}, "__proto__": [[]], "a<b": b"", "1": bytes(range(256))})`,
      `reply([datetime.datetime(1, 1, 1), datetime.datetime(9999, 12, 31, 23, 59, 59)])`,
      `reply(rpc.DateTime("next week"))`,
      String.raw`reply("\x1b[0m")`,
      ...[
        "utf-8",
        "utf-16",
        "iso-8859-1",
        "latin_1",
        "us-ascii",
        "cp1252",
        "iso8859_15",
        "koi8-r",
        "shift_jis",
        "cp437",
      ]
        .map((encoding) => `reply("Zürich € да 東京 😀", "${encoding}")`),
      `rpc.dumps(rpc.Fault(4, "Trop de paramètres")).encode()`,
      `rpc.dumps((1, "a"), "a.b").encode()`,
      `rpc.dumps((), "a").encode()`,
    ],
  },
  Perl: {
    command: ["perl", "-e"],
    setup: `use RPC::XML; use MIME::Base64; use Encode; use utf8;
      sub reply { RPC::XML::response->new(@_)->as_string }`,
    // Its client and server send UTF-8, whatever the document declares.
    print: (code) => `print encode_base64(encode_utf8(${code}), ""), "\\n";`,
    cases: [
      `reply("Zürich")`,
      `reply({ "東京" => ["😀", "<&>\\"'"] })`,
      `do { local $RPC::XML::ENCODING = "utf-8"; reply("Zürich") }`,
      `do { local $RPC::XML::ENCODING = "iso-8859-1"; reply("Zürich") }`,
      `reply([1, -1.5, 1e21, 4294967296, "007", "", undef])`,
      `do { local $RPC::XML::ALLOW_NIL = 1; reply([undef]) }`,
      `reply([RPC::XML::boolean->new("yes"), RPC::XML::i8->new("9007199254740993")])`,
      `reply(RPC::XML::base64->new("x" x 200))`,
      `reply(RPC::XML::datetime_iso8601->new(RPC::XML::time2iso8601(86400)))`,
      `reply(RPC::XML::datetime_iso8601->new("2001-02-03T12:00:00+01:00"))`,
      `reply(RPC::XML::fault->new(300, "Méthode"))`,
      `RPC::XML::request->new("a.b", "Zürich", {}, [])->as_string`,
    ],
  },
  PHP: {
    command: ["php", "-r"],
    setup:
      `function reply($value, $options = []) { return xmlrpc_encode_request(null, $value, $options); }
      function typed($value, $type) { xmlrpc_set_type($value, $type); return $value; }`,
    print: (code) => `echo base64_encode(${code}), "\\n";`,
    cases: [
      `reply("Zürich")`,
      `reply("Zürich 😀", ["encoding" => "utf-8", "escaping" => "markup"])`,
      `reply("Z\\xfcrich", ["escaping" => "markup"])`,
      `reply("<a> & b", ["escaping" => "cdata"])`,
      `reply(["a\\r\\n\\tb", "", null, false, 0.1, 1e25, PHP_INT_MAX, []])`,
      `reply([5 => "a", "b" => [1, 2]], ["verbosity" => "no_white_space"])`,
      `reply("\\x1b[0m")`,
      `reply(typed(str_repeat("\\xff", 200), "base64"))`,
      `reply(typed("20010203T12:00:00", "datetime"))`,
      `reply(["draft", typed("-0001113TT0::0::00", "datetime")])`,
      `reply(typed("00000000T00:00:00", "datetime"))`,
      `reply(["faultCode" => 403, "faultString" => "No <way>"])`,
      `xmlrpc_encode_request("a.b", [1, "x"])`,
      `xmlrpc_encode_request("a", [])`,
      `xmlrpc_encode([1, 2])`,
    ],
  },
  Ruby: {
    command: ["ruby", "-W0", "-Ku", "-e"],
    setup: `require "xmlrpc/marshal"; require "date"
      %w[ENABLE_NIL_CREATE ENABLE_BIGINT].each { |name| XMLRPC::Config.const_set(name, true) }
      def reply(value) = XMLRPC::Marshal.dump_response(value)`,
    print: (code) => `puts [${code}].pack("m0")`,
    cases: [
      `reply(["Zürich 😀", "", " a ", "<&>", :symbol, "a\\r\\nb"])`,
      `reply([nil, true, 1e20, 1.0e-7, 2**40, -2**63])`,
      `reply(2**70)`,
      `reply({ a: {}, 1 => [] })`,
      `reply(Struct.new(:x, :y).new(1, 2))`,
      `reply([Time.utc(2001, 2, 3, 12), Date.new(1900, 1, 1)])`,
      `reply(["old", Date.new(-44, 3, 15), Date.new(12345, 1, 1)])`,
      `reply(XMLRPC::Base64.new("\\0" * 200))`,
      `reply(XMLRPC::FaultException.new(1, "Échec"))`,
      `XMLRPC::Marshal.dump_call("a.b", 1, [2])`,
      `XMLRPC::Marshal.dump_call("a")`,
    ],
  },
};

const reply = (xml) =>
  `<methodResponse><params><param><value>${xml}</value></param></params></methodResponse>`;
const member = (name, xml) =>
  `<member><name>${name}</name><value>${xml}</value></member>`;
const fault = (...members) =>
  `<methodResponse><fault><value><struct>${
    members.join("")
  }</struct></value></fault></methodResponse>`;

export const DOCUMENTS = {
  "no type": reply(" a "),
  "blanks around a number": reply("\n <i4> +07 </i4>\n"),
  "an empty int": reply("<int/>"),
  "a decimal comma": reply("<double>1,5</double>"),
  "a double that overflows": reply("<double>1e999</double>"),
  "a boolean in words": reply("<boolean>true</boolean>"),
  "a boolean of 2": reply("<boolean>2</boolean>"),
  "Apache's nil": reply(
    '<ex:nil xmlns:ex="http://ws.apache.org/xmlrpc/namespaces/extensions"/>',
  ),
  "small integers": reply(
    "<array><data><value><i1>1</i1></value><value><i2>2</i2></value></data></array>",
  ),
  "a biginteger": reply(`<biginteger>${2n ** 80n}</biginteger>`),
  "a bigdecimal": reply("<bigdecimal>0.10</bigdecimal>"),
  "an unknown type": reply("<blob>a</blob>"),
  "base64 without padding": reply("<base64>QQ</base64>"),
  "base64 with a stray sign": reply("<base64>QU!JD</base64>"),
  "a leap second": reply(
    "<dateTime.iso8601>20161231T23:59:60</dateTime.iso8601>",
  ),
  "the 30th of February": reply(
    "<dateTime.iso8601>20010230T00:00:00</dateTime.iso8601>",
  ),
  "a repeated member": reply(
    `<struct>${member("a", 1)}${member("a", 2)}</struct>`,
  ),
  "a member without a value": reply(
    "<struct><member><name>a</name></member></struct>",
  ),
  "an array without data": reply("<array/>"),
  "markup in a string": reply("<string>a<b>c</b></string>"),
  "CDATA and a comment": reply("<string>a<![CDATA[<]]><!-- b -->c</string>"),
  "an entity of HTML": reply("&nbsp;"),
  "a bare ampersand": reply("a & b"),
  "a DOCTYPE": `<!DOCTYPE methodResponse [<!ENTITY a "b">]>${reply("&a;")}`,
  "a byte-order mark": `\xef\xbb\xbf<?xml version="1.0"?>${reply("\xc3\xa9")}`,
  "a line before the declaration": `\n<?xml version="1.0"?>${reply("a")}`,
  "Latin-1 that is not declared": reply("\xe9"),
  "Latin-1 that is declared as ASCII":
    `<?xml version="1.0" encoding="us-ascii"?>${reply("\xe9")}`,
  "no parameter": "<methodResponse><params/></methodResponse>",
  "an empty reply": "<methodResponse/>",
  "two parameters": reply("a</value></param><param><value>b"),
  "a fault whose code is text": fault(
    member("faultCode", "warning"),
    member("faultString", "a"),
  ),
  "a fault with another member": fault(
    member("faultCode", "<int>1</int>"),
    member("faultString", "a"),
    member("trace", "b"),
  ),
  "a fault without a code": fault(member("faultString", "a")),
  "half a document": reply("a").slice(0, -20),
};

const BODY = reply("Z\xc3\xbcrich");
const http = (fields, body = BODY, status = "200 OK") =>
  `HTTP/1.1 ${status}\r\n${
    fields.map((field) => `${field}\r\n`).join("")
  }\r\n${body}`;
const sized = (fields, body = BODY, status = undefined) =>
  http([...fields, `Content-Length: ${body.length}`], body, status);
const chunked = (body, end = "0\r\n\r\n") =>
  http(
    ["Transfer-Encoding: chunked"],
    `${body.length.toString(16)};a=b\r\n${body}\r\n${end}`,
  );
const GZIP = text(gzipSync(Uint8Array.from(BODY, (c) => c.charCodeAt(0))));

/** The server closes after each. */
export const REPLIES = {
  "a length": sized([]),
  "no length": http([]),
  "HTTP/1.0 with bare line feeds": `HTTP/1.0 200\n\n${BODY}`,
  "chunks and a trailer": chunked(BODY, "0\r\nX-A: b\r\n\r\n"),
  "chunks without the last": chunked(BODY, ""),
  "a length that is too short": http([`Content-Length: ${BODY.length - 1}`]),
  "a length that is too long": http([`Content-Length: ${BODY.length + 1}`]),
  "a length that is no number": http(["Content-Length: many"]),
  "two lengths that differ": http([
    `Content-Length: ${BODY.length}`,
    "Content-Length: 7",
  ]),
  "a folded field": sized(["X-A: b", " c"]),
  "150 fields": sized(Array(150).fill("X-A: b")),
  "100 Continue first": `HTTP/1.1 100 Continue\r\n\r\n${sized([])}`,
  "103 Early Hints first": `HTTP/1.1 103 Early Hints\r\n\r\n${sized([])}`,
  "gzip": sized(["Content-Encoding: gzip"], GZIP),
  "gzip in capitals": sized(["Content-Encoding: GZIP"], GZIP),
  "gzip that is cut short": sized(
    ["Content-Encoding: gzip"],
    GZIP.slice(0, -12),
  ),
  "gzip that is not": sized(["Content-Encoding: gzip"]),
  "deflate": sized(
    ["Content-Encoding: deflate"],
    text(deflateSync(reply("a"))),
  ),
  "the type of HTML": sized(["Content-Type: text/html"]),
  "UTF-8 under a default charset of Latin-1": sized([
    "Content-Type: text/xml; charset=ISO-8859-1",
  ]),
  "Latin-1 under that charset": sized([
    "Content-Type: text/xml; charset=ISO-8859-1",
  ], reply("\xe9")),
  "a warning of PHP's first": sized([], `<b>Warning</b>: a<br />\n${BODY}`),
  "a login page": sized([], "<html><body>Log in</body></html>"),
  "no body": sized([], ""),
  "a fault": sized(
    [],
    fault(member("faultCode", "<int>1</int>"), member("faultString", "a")),
  ),
  "201": sized([], BODY, "201 Created"),
  "204": http([], "", "204 No Content"),
  "301": sized(["Location: /new"], "", "301 Moved"),
  "401": sized(['WWW-Authenticate: Basic realm="a"'], "", "401 No"),
  "500 with a fault": sized(
    [],
    fault(member("faultCode", "<int>1</int>"), member("faultString", "a")),
    "500 No",
  ),
  "another protocol": "SSH-2.0-a\r\n",
};
