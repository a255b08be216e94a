"""Writes testdata/released/VERSION/ with the programs in $NBDRAID_BIN or bazel-bin."""

import hashlib
import json
import random
import subprocess
import tempfile
from pathlib import Path

from harness import KIB, MIB, ROOT, Array, Lab, wait_for

WRITE_BACK = ["--set=journal_mode=write-back", "--set=writeback_running=0"]


def scribble(array, content, seed, writes=150):
    """Makes flushed writes that compress well, and the same in `content`."""
    chance = random.Random(seed)
    with array.connect() as client:
        content.extend(bytes(client.get_size() - len(content)))
        for _ in range(writes):
            size = chance.choice([512, 4 * KIB, 4 * KIB, 20 * KIB])
            offset = chance.randrange(0, 2 * MIB, min(size, 4 * KIB))
            data = chance.randbytes(16) * (size // 16)
            client.pwrite(data, offset)
            content[offset : offset + size] = data
        client.flush()


def create(lab, *options, level=5, members=4, journal=True):
    journal = journal and lab.disk("j.img", 16 * MIB)
    return lab.create("--homehost=test", *options, level=level, members=members, journal=journal, size=4 * MIB)


def add_warm_cache(lab, array):
    array.manage("--add-cache", lab.disk("cache.img", 32 * MIB))
    array.set("cache/sequential_cutoff", 0)
    array.read(2 * MIB)
    wait_for(lambda: array.read(2 * MIB) and int(array.get("cache/stats_total/cache_hits")) > 0)


def with_cache(lab):
    array = create(lab, *WRITE_BACK)
    add_warm_cache(lab, array)
    return array


def volume(lab):
    lab.run("--build", "md0", "--volume-id=released", lab.disk("d0.img", 4 * MIB))
    array = Array(lab, "md0")
    array.manage("--add-journal", lab.disk("j.img", 16 * MIB))
    add_warm_cache(lab, array)
    lab.run("--set", "md0", *(option.removeprefix("--set=") for option in WRITE_BACK))
    return array


# Each kind's start, and how many members it can spare.
KINDS = {
    "raid4-bitmap": (lambda lab: create(lab, "--bitmap=internal", "--metadata=1.0", level=4, journal=False), 1),
    "raid5-write-through": (create, 1),
    "raid5-cache": (with_cache, 1),
    "raid5-mirrored-journal": (lambda lab: create(lab, *WRITE_BACK, "--write-journal", lab.disk("j2.img")), 1),
    "raid6-beyond-memory": (
        lambda lab: create(lab, *WRITE_BACK, "--set=stripe_cache_size=17", "--set=dirty_limit=3M", level=6, members=5),
        2,
    ),
    "volume": (volume, 0),
}


def write_image(kind, cut, archive):
    start, spare = KINDS[kind]
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder))
        content = bytearray()
        array = start(lab)
        scribble(array, content, seed=1)
        array.set("flush", 1)
        array.read(2 * MIB)
        scribble(array, content, seed=2, writes=20)
        dirty = int(array.get("dirty_data"))
        if cut:
            array.kill()
        lab.close()

        expected = {
            "sha256": hashlib.sha256(content).hexdigest(),
            "start": ["--build", "md0", "--volume-id=released"] if kind == "volume" else ["--assemble", "md0", "--run"],
            # With no journal, a cut leaves parity that cannot be trusted.
            "members_to_spare": 0 if cut and "bitmap" in kind else spare,
            "bytes_only_in_journal": dirty if cut else 0,
        }
        (lab.dir / "expected.json").write_text(json.dumps(expected, indent=1))
        files = sorted(path.name for path in lab.dir.iterdir() if path.name != "run")
        subprocess.run(["tar", "-cSJf", archive, "--owner=0", "--group=0", *files], cwd=lab.dir, check=True)


def main():
    version = Lab(ROOT).run("--version").stdout.split()[-1]
    folder = ROOT / "testdata/released" / version
    folder.mkdir(parents=True)
    for kind in KINDS:
        write_image(kind, False, folder / f"{kind}-clean.tar.xz")
        write_image(kind, True, folder / f"{kind}-cut.tar.xz")


if __name__ == "__main__":
    main()
