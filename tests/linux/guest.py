"""Runs inside scripts/linux-guest: does each job of a JSON file with Linux md.

A job's disks are slices of /dev/vda. Its result is a line `RESULT {...}`.
"""

import errno
import hashlib
import json
import mmap
import os
import random
import subprocess
import sys
import threading
import time
from pathlib import Path

from pattern import FLUSHED_PAGES, PAGE, busy_pages, content

PATIENCE = 120


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    if result.returncode != 0:
        raise RuntimeError(f"{' '.join(command)}: {result.stderr.strip()}")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"stuck: {Path('/proc/mdstat').read_text()}")
        time.sleep(0.05)


class Md:
    def __init__(self, number, slices):
        self.path = f"/dev/md{number}"
        self.attributes = Path(f"/sys/block/md{number}/md")
        names = [f"md{number}-{index}" for index in range(len(slices))]
        tables = [f"{name},,,,0 {size // 512} linear /dev/vda {at // 512}" for name, (at, size) in zip(names, slices)]
        run("dmsetup", "create", "--concise", ";".join(tables))
        self.disks = [f"/dev/mapper/{name}" for name in names]

    def get(self, name):
        return (self.attributes / name).read_text().strip()

    def set(self, name, value):
        (self.attributes / name).write_text(str(value))

    def size(self):
        return 512 * int(self.get("../size"))

    def write(self, data, offset):
        with mmap.mmap(-1, len(data)) as aligned:
            aligned[:] = data
            descriptor = os.open(self.path, os.O_WRONLY | os.O_DIRECT)
            os.pwrite(descriptor, aligned, offset)
            os.fsync(descriptor)
            os.close(descriptor)

    def start_check(self):
        """Just after a resync, md can say that it is idle and still refuse."""
        try:
            self.set("sync_action", "check")
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return False
        return True

    def wait_until_idle(self):
        wait_for(lambda: self.get("sync_action") == "idle")


def scribble(md, started):
    """Rewrites the busy pages until the power goes."""
    started.wait()
    newer = content(md.size(), "newer")
    pages = busy_pages(md.size())
    choose = random.Random(1).choice
    while True:
        at = choose(pages) * PAGE
        md.write(newer[at : at + PAGE], at)


def half_rebuild(md):
    run("mdadm", md.path, "--fail", md.disks[1])
    wait_for(lambda: subprocess.run(["mdadm", "-q", md.path, "--remove", md.disks[1]], check=False).returncode == 0)
    half = int(md.get("component_size"))  # Its KiB are half its sectors.
    md.set("sync_max", half)
    run("dd", "if=/dev/zero", f"of={md.disks[1]}", "bs=1M", "count=4", "oflag=direct")
    run("mdadm", md.path, "--add", md.disks[1])
    wait_for(lambda: md.get("sync_completed").startswith(f"{half} /"))


def make(md, job, started):
    members, journal = md.disks, []
    if job["mode"]:
        members, journal = md.disks[:-1], ["--write-journal", md.disks[-1]]
    run("mdadm", "--create", md.path, "--run", "--assume-clean", f"-n{len(members)}", *job["options"], *journal, *members)
    older = content(md.size(), "older")
    md.write(older, 0)
    if job["mode"]:
        md.set("journal_mode", job["mode"])
    if job["end"] == "cut":
        # Single pages stay in the log in write-back; full stripes do not.
        newer = content(md.size(), "newer")
        for page in busy_pages(md.size())[:FLUSHED_PAGES]:
            md.write(newer[page * PAGE : (page + 1) * PAGE], page * PAGE)
        threading.Thread(target=scribble, args=(md, started), daemon=True).start()
        return {}
    if job["end"] == "half-rebuilt":
        half_rebuild(md)
    run("mdadm", "--stop", md.path)
    return {}


def take(md, _job, _started):
    try:
        run("mdadm", "--assemble", "--run", md.path, *md.disks)
    except RuntimeError as error:
        return {"refused": str(error)}
    if md.get("array_state") == "read-auto":
        run("mdadm", "--readwrite", md.path)  # Nothing is rebuilt or resynced until then.
    md.wait_until_idle()
    result = {"sha256": hashlib.sha256(Path(md.path).read_bytes()).hexdigest(), "degraded": int(md.get("degraded"))}
    if result["degraded"] == 0:
        wait_for(md.start_check)
        md.wait_until_idle()
        result.update(last_action=md.get("last_sync_action"), mismatches=int(md.get("mismatch_cnt")))
    run("mdadm", "--stop", md.path)
    return result


def main():
    run("modprobe", "dm-mod")
    # As Debian's mdadm package has it. Without this, Linux can hang in a replay: see docs/linux.md.
    run("modprobe", "md-mod")
    Path("/sys/module/md_mod/parameters/start_ro").write_text("1")
    started = threading.Event()
    for number, job in enumerate(json.loads(Path(sys.argv[1]).read_text())):
        try:
            result = {"make": make, "take": take}[job["action"]](Md(number, job["slices"]), job, started)
        except (RuntimeError, OSError, subprocess.TimeoutExpired) as error:
            result = {"error": str(error)}
        print("RESULT", json.dumps(result), flush=True)
    if threading.active_count() > 1:
        started.set()
        time.sleep(2)
        run("power-cut")


if __name__ == "__main__":
    main()
