#!/usr/bin/python3
"""Starts the example server on a free loopback port, and drives it with a fixed amount of work."""
import concurrent.futures
import json
import random
import re
import socket
import subprocess
import unittest

SERVER = "docs/examples/kv_server"
TIMEOUT = 30
MIB = 1 << 20


def encode(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


class Client:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def close(self):
        self.replies.close()
        self.socket.close()

    def read(self):
        """A bulk string as bytes or None, and any other reply as its line."""
        line = self.replies.readline().decode().rstrip()
        if not line.startswith("$"):
            return line
        return None if line == "$-1" else self.replies.read(int(line[1:]) + 2)[:-2]

    def __call__(self, *words):
        self.socket.sendall(encode(*words))
        return self.read()

    def data_heap(self):
        return json.loads(self("INFO", "json"))["heaps"][0]


class ServerTest(unittest.TestCase):
    def start(self, *flags, program=SERVER):
        server = subprocess.Popen([program, "--port", "0", "--threads", "4", *flags],
                                  stdout=subprocess.PIPE, text=True)
        self.addCleanup(self.stop, server)
        self.port = int(re.fullmatch(r"listening on 127\.0\.0\.1:(\d+)\n",
                                     server.stdout.readline())[1])
        self.clients = []
        return self.connect()

    def stop(self, server):
        """The clients are still connected when the signal comes."""
        with server:
            server.terminate()
            try:
                self.assertEqual(server.wait(TIMEOUT), 0)
            finally:
                server.kill()
        for client in self.clients:
            client.close()

    def connect(self):
        self.clients.append(Client(self.port))
        return self.clients[-1]

    def trade_values(self, first):
        """In each round a client checks and replaces the keys that another one wrote."""
        clients = [first] + [self.connect() for _ in range(3)]

        def value(key, turn):
            rng = random.Random(f"{key} {turn}")
            return rng.randbytes(rng.choice([0, 10, 100, 1000, 50000]))

        def replace(index, turn):
            client = clients[(index + turn) % len(clients)]
            for key in (f"{index}:{i}" for i in range(150)):
                self.assertEqual(client("GET", key), value(key, turn - 1) if turn else None)
                self.assertEqual(client("SET", key, value(key, turn)), "+OK")

        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            for turn in range(4):
                list(pool.map(replace, range(4), [turn] * 4))
        self.assertEqual(first("DBSIZE"), ":600")
        self.assertEqual(first("DEL", "0:0", "missing", "1:1"), ":2")
        self.assertIsNone(first("GET", "0:0"))

    def test_values_cross_threads(self):
        self.trade_values(self.start())

    def test_values_cross_threads_on_malloc(self):
        self.trade_values(self.start(program=SERVER + "_malloc"))

    def test_statistics_follow_the_data(self):
        client = self.start()
        for key in range(500):
            client("SET", key, bytes(1000))
        heap = client.data_heap()
        self.assertTrue(500_000 < heap["in_use"] < 700_000, heap)
        self.assertEqual(sum(heap[part] for part in ("in_use", "cached", "depot", "pool")),
                         heap["held"])
        self.assertIn(b'tieralloc heap "data"', client("INFO"))
        self.assertIn(b'in_use_bytes{heap="data"} %d\n' % heap["in_use"],
                      client("INFO", "prometheus"))
        self.assertEqual([client("FLUSHALL"), client("MEMORY", "PURGE")], ["+OK", "+OK"])
        heap = client.data_heap()
        self.assertEqual(heap["in_use"], 0)
        self.assertGreater(heap["given_back"], 500_000)

    def test_the_limit_gives_an_error_and_the_server_recovers(self):
        client = self.start("--limit", "4M")
        for size in (1000, 5000):
            replies = [client("SET", key, b"v" * size) for key in range(4 * MIB // size)]
            stored = [key for key, reply in enumerate(replies) if reply == "+OK"]
            self.assertEqual(set(replies), {"+OK", "-OOM the memory limit is reached"})
            self.assertGreater(len(stored) * size, 2 * MIB)
            self.assertRegex(client("SET", 0, bytes(2 * MIB)), "^-OOM")
            self.assertLessEqual(client.data_heap()["peak_held"], 4 * MIB)
            client = self.connect()
            for key in stored:
                self.assertEqual([client("GET", key), client("DEL", key)], [b"v" * size, ":1"])

    def test_requests_may_be_split_or_pipelined(self):
        client = self.start()
        other = self.connect()
        for byte in encode("SET", "key", "a\r\nb") + b"\r\n*0\r\n get  key\n":
            client.socket.sendall(bytes([byte]))
            self.assertEqual(other("PING"), "+PONG")
        self.assertEqual([client.read(), client.read()], ["+OK", b"a\r\nb"])

        large = random.Random(1).randbytes(MIB)
        client("SET", "key", large)
        client.socket.sendall(encode("GET", "key") * 20 + encode("QUIT"))
        self.assertEqual(other("ECHO", "alive"), b"alive")
        for _ in range(20):
            self.assertTrue(client.read() == large)
        self.assertEqual([client.read(), client.read()], ["+OK", ""])

    def test_bad_input_ends_only_its_own_connection(self):
        bystander = self.start()
        self.assertEqual(bystander("NONSENSE"), "-ERR unknown command")
        self.assertEqual(bystander("GET"), "-ERR wrong number of arguments")
        for bad in (b"*-1\r\n", b"*x\r\n", b"*65\r\n", b"*1\r\n+OK\r\n", b"*1\r\n$\r\n",
                    b"*1\r\n$-5\r\n", b"*1\r\n$999999999\r\n", b"*1\r\n$" + b"9" * 30,
                    b"*1\r\n$1\r\nabc\r\n", b"a " * 65 + b"\n", b"a" * (64 << 10)):
            client = self.connect()
            client.socket.sendall(bad)
            self.assertRegex(client.read(), "^-ERR Protocol error", bad[:40])
            self.assertEqual(client.read(), "")
        leaver = self.connect()
        leaver.socket.sendall(encode("SET", "half", "value")[:-4])
        leaver.close()
        self.assertEqual(bystander("DBSIZE"), ":0")

    def test_bad_flags_are_refused(self):
        self.start()
        for flags, message in ((["--port", "65536"], "bad value"), (["--threads=0"], "bad value"),
                               (["--limit", "-1"], "bad value"), (["--limit=1MM"], "bad value"),
                               (["--what"], "Usage"), (["extra"], "unexpected"),
                               (["--port", str(self.port)], "cannot listen")):
            result = subprocess.run([SERVER, "--port", "0", *flags], capture_output=True,
                                    text=True, timeout=TIMEOUT)
            self.assertGreater(result.returncode, 0)
            self.assertIn(message, result.stderr)


if __name__ == "__main__":
    unittest.main()
