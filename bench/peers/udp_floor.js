// The most that Deno's sockets allow: a fixed reply, with the request's id in it.
const address = { hostname: "127.0.0.1", port: +Deno.args[0] };
const socket = Deno.listenDatagram({ transport: "udp", ...address });
Deno.listen(address); // The benchmark knocks here to see that it has started.
const request = new Uint8Array(2048);
const reply = new Uint8Array(200);
reply[3] = 1;
while (true) {
  const [, sender] = await socket.receive(request);
  for (let i = 0; i < 4; i++) reply[4 + i] = request[12 + i];
  await socket.send(reply, sender);
}
