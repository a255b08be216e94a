"""A verifying write load on a mounted file system.

  load.py run FOLDER STATE MIB   writes until STATE/stop exists, and checks what it reads back
  load.py check FOLDER STATE     compares the folder with what that run last wrote

Each worker adds a byte to STATE/WORKER.steps whenever the device has done something for it.
"""

import concurrent.futures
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


def overwrite(folder: Path, name: str, blocks: int, flags: int, step: Step) -> Versions:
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
        for _ in range(8):
            if len(versions) < blocks:
                write(len(versions), 256, version)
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


def run(folder: Path, state: Path, mib: int) -> None:
    def stepper(worker: str) -> Step:
        def step() -> bool:
            with open(state / f"{worker}.steps", "ab") as steps:
                steps.write(b".")
            return not (state / "stop").exists()

        return step

    with concurrent.futures.ThreadPoolExecutor() as pool:
        workers = [
            pool.submit(overwrite, folder, "buffered", mib * 256, 0, stepper("buffered")),
            pool.submit(overwrite, folder, "direct", 2048, os.O_DIRECT, stepper("direct")),
            pool.submit(churn, folder, stepper("churn")),
        ]
        concurrent.futures.wait(workers, return_when=concurrent.futures.FIRST_EXCEPTION)
        (state / "stop").touch()
    files = {name: versions for worker in workers for name, versions in worker.result().items()}
    (state / "files.json").write_text(json.dumps(files))


def check(folder: Path, state: Path) -> None:
    files: Versions = json.loads((state / "files.json").read_text())
    assert {path.name for path in folder.iterdir()} == set(files)
    for name, versions in files.items():
        with open(folder / name, "rb") as file:
            for first in range(0, len(versions), 256):
                expected = content(name, first, versions[first : first + 256])
                assert file.read(256 * BLOCK) == expected, f"{name}, block {first}"


if __name__ == "__main__":
    if sys.argv[1] == "run":
        run(Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
    else:
        check(Path(sys.argv[2]), Path(sys.argv[3]))
