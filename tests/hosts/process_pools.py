"""Starts pools of processes in each of multiprocessing's ways, while threads allocate."""
import hashlib
import json
import multiprocessing
import threading
import zlib


def work(seed: int) -> str:
    text = json.dumps({str(i): [seed] * (i % 50) for i in range(1000)})
    return hashlib.sha256(repr(json.loads(text)).encode()).hexdigest()


def keep_compressing(stop: threading.Event) -> None:
    """zlib allocates with the interpreter's lock dropped, so a fork can catch it at that."""
    while not stop.wait(0.001):
        zlib.decompress(zlib.compress(bytes(700_000), 1))


def main() -> None:
    stop = threading.Event()
    threads = [threading.Thread(target=keep_compressing, args=(stop,), daemon=True)
               for _ in range(2)]
    for thread in threads:
        thread.start()
    for method, tasks in (("fork", 16), ("forkserver", 2), ("spawn", 2)):
        with multiprocessing.get_context(method).Pool(2, maxtasksperchild=2) as pool:
            print(method, *pool.map(work, range(tasks), chunksize=1), sep="\n")
    stop.set()
    for thread in threads:
        thread.join()


if __name__ == "__main__":
    main()
