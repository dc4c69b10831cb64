import { Buffer } from "node:buffer";
import { argv } from "node:process";
import { SMTPServer } from "smtp-server";

new SMTPServer({
  authOptional: true,
  disableReverseLookup: true,
  onData(stream, _session, done) {
    const parts = [];
    stream.on("data", (part) => parts.push(part));
    stream.on(
      "end",
      () =>
        done(
          Buffer.concat(parts).length >= +argv[3] ? null : new Error("Short"),
        ),
    );
  },
}).on("error", () => {}).listen(+argv[2], "127.0.0.1");
