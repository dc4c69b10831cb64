// Loaded before a program from the docs. It prints the ports that the program
// binds, and gives the functions that such a program only declares.

import { SmtpClient } from "../support/smtp.js";

for (const name of ["listen", "listenDatagram", "serve"]) {
  const original = Deno[name];
  Deno[name] = (...args) => {
    const socket = original(...args);
    const word = name === "serve" ? "Fetch" : "Listening";
    console.log(`${word} on ${socket.addr.port}`);
    return socket;
  };
}

const mailing = (subject, link) => async (to, port) => {
  using client = await SmtpClient.to({ hostname: "127.0.0.1", port });
  await client.deliver(`Subject: ${subject}\r\n\r\n${link}\r\n`, to);
};

globalThis.signUp = mailing("Welcome", "https://app.test/confirm");
globalThis.resetPassword = mailing(
  "Reset your password",
  "https://app.test/reset?token=1",
);
