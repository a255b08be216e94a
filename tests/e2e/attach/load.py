"""A verifying write load on mounted file systems.

  load.py run STATE FOLDER...       writes until STATE/stop exists, and checks what it reads back
  load.py squeeze STATE FOLDER...   the same, while it holds most memory and dirties the rest
  load.py check STATE FOLDER...     compares the folders with what that run last wrote

Each worker adds a byte to its STATE/*.steps whenever the device has done something for it.
"""

import concurrent.futures
import contextlib
import json
import mmap
import os
import random
import struct
import sys
from pathlib import Path
from typing import Callable

BLOCK = 4096
Versions = dict[str, list[int]]  # Of each block of each file.
Step = Callable[[], bool]  # Counts a step, and says whether to go on.


def content(name: str, first: int, versions: list[int]) -> bytes:
    stamps = (struct.pack("16sQQ", name.encode(), first + i, version) for i, version in enumerate(versions))
    return b"".join(stamp * (BLOCK // len(stamp)) for stamp in stamps)


def overwrite(folder: Path, name: str, flags: int, step: Step) -> Versions:
    """Rewrites one file in place, so that a write which lands late or never is seen."""
    chance = random.Random(name)
    writer = os.open(folder / name, os.O_CREAT | os.O_WRONLY | flags)
    reader = os.open(folder / name, os.O_RDONLY | os.O_DIRECT)
    memory = memoryview(mmap.mmap(-1, 256 * BLOCK))
    versions: list[int] = []

    def write(first: int, count: int, version: int) -> None:
        versions[first : first + count] = [version] * count
        memory[: count * BLOCK] = content(name, first, [version] * count)
        assert os.pwrite(writer, memory[: count * BLOCK], first * BLOCK) == count * BLOCK

    version = 0
    while version == 0 or step():
        version += 1
        if len(versions) < 2048:
            write(len(versions), 256, version)
        for _ in range(4):
            count = chance.choice((1, 1, 3, 16, 48, 256))
            write(chance.randrange(len(versions) - count + 1), count, version)
        if version % 8 == 0:
            os.fsync(writer)
        first = chance.randrange(len(versions) - 255)
        assert os.preadv(reader, [memory], first * BLOCK) == len(memory)
        assert bytes(memory) == content(name, first, versions[first : first + 256]), f"{name}, block {first}"
    os.fsync(writer)
    return {name: versions}


def churn(folder: Path, step: Step) -> Versions:
    """Replaces and deletes small files, which keeps the file system's journal busy."""
    chance = random.Random(1)
    files: Versions = {}
    version = 0
    while step():
        version += 1
        name = f"small{chance.randrange(40)}"
        if name in files:
            assert (folder / name).read_bytes() == content(name, 0, files.pop(name)), name
        if chance.randrange(4) == 0:
            (folder / name).unlink(missing_ok=True)
            continue
        files[name] = [version] * chance.randrange(1, 20)
        with open(folder / "new", "wb", buffering=0) as file:
            file.write(content(name, 0, files[name]))
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        (folder / "new").rename(folder / name)
    return files


def flood(folder: Path, stop: Path) -> Versions:
    """Dirties pages for as long as the kernel lets it, so also those that a dead server has freed."""
    blocks = 96 * 256
    with open(folder / "flood", "wb", buffering=0) as file:
        first = 0
        while not stop.exists():
            os.pwrite(file.fileno(), content("flood", first, [0] * 256), first * BLOCK)
            first = (first + 256) % blocks
    return {"flood": [0] * ((folder / "flood").stat().st_size // BLOCK)}


def take_memory() -> mmap.mmap:
    """Leaves 192 MiB, for the workers, the page cache and every other program."""
    available = int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) * 1024
    return mmap.mmap(-1, available - (192 << 20), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | mmap.MAP_POPULATE)


def run(state: Path, folders: list[Path], squeeze: bool) -> None:
    def stepper(folder: Path, worker: str) -> Step:
        steps = os.open(state / f"{folder.parent.name}-{worker}.steps", os.O_CREAT | os.O_WRONLY)
        return lambda: os.write(steps, b".") > 0 and not (state / "stop").exists()

    workers: dict[concurrent.futures.Future[Versions], Path] = {}
    with take_memory() if squeeze else contextlib.nullcontext(), concurrent.futures.ThreadPoolExecutor(16) as pool:
        for folder in folders:
            for name, flags in (("buffered", 0), ("direct", os.O_DIRECT)):
                workers[pool.submit(overwrite, folder, name, flags, stepper(folder, name))] = folder
            workers[pool.submit(churn, folder, stepper(folder, "churn"))] = folder
            if squeeze:
                workers[pool.submit(flood, folder, state / "stop")] = folder
        (state / "started").touch()
        concurrent.futures.wait(workers, return_when=concurrent.futures.FIRST_EXCEPTION)
        (state / "stop").touch()
    files = {str(folder / name): kept for worker, folder in workers.items() for name, kept in worker.result().items()}
    (state / "files.json").write_text(json.dumps(files))


def check(state: Path, folders: list[Path]) -> None:
    files: Versions = json.loads((state / "files.json").read_text())
    assert {str(path) for folder in folders for path in folder.iterdir()} == set(files)
    for path, versions in files.items():
        with open(path, "rb") as file:
            for first in range(0, len(versions), 256):
                expected = content(Path(path).name, first, versions[first : first + 256])
                assert file.read(256 * BLOCK) == expected, f"{path}, block {first}"


def main() -> None:
    state, *folders = map(Path, sys.argv[2:])
    if sys.argv[1] == "check":
        check(state, folders)
    else:
        run(state, folders, squeeze=sys.argv[1] == "squeeze")


if __name__ == "__main__":
    main()
