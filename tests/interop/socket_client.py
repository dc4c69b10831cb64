"""The client of socket_test.js. It runs one script against one port, and prints what it saw."""

import json, socket, ssl, struct, sys, time, warnings

warnings.simplefilter("ignore")
port, script, tls = json.loads(sys.argv[1])
seen = []


def secure(sock):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(tls["ca"])
    if "version" in tls:
        context.minimum_version = context.maximum_version = ssl.TLSVersion[tls["version"]]
    context.set_ciphers(tls.get("ciphers", "DEFAULT") + ":@SECLEVEL=0")
    if "alpn" in tls:
        context.set_alpn_protocols(tls["alpn"])
    if "pem" in tls:
        context.load_cert_chain(tls["pem"])
    sock = context.wrap_socket(sock, server_hostname=tls.get("name"))
    if tls.get("isNamed"):
        seen.append(sock.getpeercert()["subject"][0][0][1])
    return sock


def read(sock, heartbeat=None):
    data, beat = b"", time.time()
    while part := sock.recv(30000):
        data += part
        if heartbeat:
            time.sleep(len(part) / 2e6)
            if time.time() - beat > heartbeat:
                sock.send(b".")
                beat = time.time()
    seen.append(data.decode() if len(data) < 100 else len(data))


def reset(sock):
    # Lets the server read what was sent, so that both meet the reset in the same state.
    time.sleep(0.3)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()


STEPS = {
    "send": lambda sock, size: sock.sendall(b"x" * size),
    "sleep": lambda sock, seconds: time.sleep(seconds),
    "shutdown": lambda sock: socket.socket.shutdown(sock, socket.SHUT_WR),
    "close": lambda sock: sock.close(),
    "read": read,
    "reset": reset,
}

try:
    sock = socket.create_connection(("127.0.0.1", port), timeout=30)
    if tls:
        sock = secure(sock)
    for step, *arguments in script:
        STEPS[step](sock, *arguments)
except OSError:
    seen.append("")
print(json.dumps(seen))
