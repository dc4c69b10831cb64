import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { argv } from "node:process";

const pem = readFileSync(argv[3]);
createServer({ cert: pem, key: pem }, (_request, response) => {
  response.writeHead(200, { "Content-Length": "6" });
  response.end("hello\n");
}).listen(+argv[2], "127.0.0.1");
