import { createServer } from "node:http";
import { argv } from "node:process";

createServer((_request, response) => {
  response.writeHead(200, { "Content-Length": "6" });
  response.end("hello\n");
}).listen(+argv[2], "127.0.0.1");
