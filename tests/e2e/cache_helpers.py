"""What the tests of the read cache and of plain volumes share."""

import concurrent.futures
import contextlib
import random
import threading

from harness import KIB, MIB, Array, random_bytes, wait_for

STEP = 64 * KIB
# A busy machine must not make the cache seem slow, nor a test's reads a stream.
STEADY = [
    "--set=cache/congested_read_threshold_us=0",
    "--set=cache/congested_write_threshold_us=0",
    "--set=cache/sequential_cutoff=0",
]


def build(lab, *arguments, name="vol"):
    lab.run("--build", name, *arguments, *STEADY)
    return Array(lab, name)


def filled_disk(lab, name="disk.img", size=16 * MIB, seed=1):
    path = lab.dir / name
    path.write_bytes(random_bytes(size, seed))
    return path


def total(array, statistic):
    return int(array.get(f"cache/stats_total/{statistic}"))


def hit_percent(array, expected, offset=0):
    """Reads in steps, checks what it gets, and returns how much of that hit."""
    array.set("cache/clear_stats", 1)
    with array.connect() as client:
        for at in range(0, len(expected), STEP):
            wanted = expected[at : at + STEP]
            assert client.pread(len(wanted), offset + at) == wanted, offset + at
    return total(array, "cache_hit_ratio")


class Load:
    """Clients that each write, zero and check their own share of `content`."""

    def __init__(self, array, content, clients=3):
        self.content = bytearray(content)
        self.requests = 0
        self._array = array
        self._clients = clients
        self._running = threading.Event()
        self._futures = []

    @contextlib.contextmanager
    def running(self):
        self._running.set()
        with concurrent.futures.ThreadPoolExecutor(self._clients) as pool:
            self._futures = [pool.submit(self._run, number) for number in range(self._clients)]
            try:
                yield self
            finally:
                self._running.clear()
                for future in self._futures:
                    future.result()

    def go_on(self, requests=300):
        goal = self.requests + requests
        wait_for(lambda: self.requests >= goal or any(future.done() for future in self._futures))

    def _run(self, number):
        dice = random.Random(number)
        share = len(self.content) // self._clients
        with self._array.connect() as client:
            while self._running.is_set():
                size = dice.choice([1, 512, 4 * KIB, 20 * KIB, 128 * KIB])
                at = number * share + dice.randrange(share - size)
                where = slice(at, at + size)
                choice = dice.random()
                if choice < 0.6:
                    assert client.pread(size, at) == self.content[where], where
                elif choice < 0.65:
                    client.zero(size, at)
                    self.content[where] = bytes(size)
                else:
                    self.content[where] = dice.randbytes(size)
                    client.pwrite(self.content[where], at)
                self.requests += 1
