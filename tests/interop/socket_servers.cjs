// The Node side of socket_test.js: one server for each behaviour, plain or in TLS.
const net = require("node:net");
const tls = require("node:tls");

const options = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
const BIG = Buffer.alloc(3_000_000, "x");
const say = (seen) => console.log(JSON.stringify(seen));

const BEHAVIOURS = {
  count(socket) {
    let size = 0;
    socket.on("data", (data) => size += data.length);
    socket.on(
      "end",
      () => (say(`${size} bytes, then the end`), socket.end(`${size}`)),
    );
    socket.on("error", () => socket.readableEnded || say("lost"));
  },
  greet: (socket) => socket.resume().end("hello"),
  big: (socket) => socket.resume().end(BIG),
  halfClose(socket) {
    socket.end("hello");
    let size = 0;
    socket.on("data", (data) => size += data.length).on(
      "end",
      () => say(`${size} bytes, then the end`),
    );
  },
  tell: (socket) =>
    socket.resume().end(
      [
        socket.getProtocol(),
        socket.servername || "",
        socket.alpnProtocol || "",
        socket.getPeerCertificate().subject?.CN,
      ].join(),
    ),
};

(async () => {
  const ports = {};
  for (const [name, { behaviour, tls: pem }] of Object.entries(options)) {
    const serve = (socket) =>
      BEHAVIOURS[behaviour](socket.on("error", () => {}));
    const server = !pem
      ? net.createServer({ allowHalfOpen: true }, serve)
      : tls.createServer({
        allowHalfOpen: true,
        cert: pem.cert,
        key: pem.key,
        ca: pem.clientCa,
        requestCert: !!pem.clientCa,
        ALPNProtocols: pem.alpnProtocols,
      }, serve);
    for (const other of pem?.otherCertificates ?? []) {
      server.addContext("*.b.test", other);
    }
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    ports[name] = server.address().port;
  }
  say(ports);
})();
