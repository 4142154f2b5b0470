"""Usage: memcached_client.py SOCKET

Stores, reads back and deletes values over many short connections at once.
"""
import concurrent.futures
import random
import socket
import sys


def converse(seed: int) -> int:
    """Returns the number of bytes that came back intact."""
    generator = random.Random(seed)
    values = {b"%d:%d" % (seed, i): generator.randbytes(int(3 ** generator.uniform(1, 11)))
              for i in range(50)}
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(sys.argv[1])
        with connection.makefile("rb") as replies:

            def expect(request: bytes, reply: bytes) -> None:
                connection.sendall(request)
                assert replies.read(len(reply)) == reply, request[:40]

            for key, value in values.items():
                expect(b"set %s 0 0 %d\r\n%s\r\n" % (key, len(value), value), b"STORED\r\n")
            for key, value in values.items():
                expect(b"get %s\r\n" % key,
                       b"VALUE %s 0 %d\r\n%s\r\nEND\r\n" % (key, len(value), value))
                expect(b"delete %s\r\n" % key, b"DELETED\r\n")
    return sum(map(len, values.values()))


if __name__ == "__main__":
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        print(*pool.map(converse, range(32)), sep="\n")
