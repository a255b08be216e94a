"""Runs inside scripts/linux-guest: does each job of a JSON file with Linux md.

A job's disks are slices of /dev/vda. Its result is a line `RESULT {...}`. A job that hangs is the
last of this boot, since a stuck mdadm keeps a lock that every other needs.
"""

import concurrent.futures
import contextlib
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

QUIET_SECONDS = 60


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise RuntimeError(f"{' '.join(command)}: {result.stderr.strip()}")


def wait_for(condition):
    while not condition():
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

    def turn_discard_off(self):
        for disk in self.disks:
            device = os.stat(disk).st_rdev
            Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/queue/discard_max_bytes").write_text("0")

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


def take(md, job, _started):
    """docs/linux.md says what `start_ro` and `discard` mean for a replay."""
    Path("/sys/module/md_mod/parameters/start_ro").write_text(str(int(job["start_ro"])))
    if not job["discard"]:
        md.turn_discard_off()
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


def describe_hang(number):
    """The kernel's last words, and the stacks of the blocked tasks and of the array's threads."""
    lines = subprocess.run(["dmesg"], capture_output=True, text=True, check=False).stdout.splitlines()[-6:]
    for task in Path("/proc").glob("[0-9]*/task/*"):
        with contextlib.suppress(OSError):
            name, state = (task / "comm").read_text().strip(), (task / "stat").read_text().rpartition(") ")[2][0]
            if state == "D" or name.startswith(f"md{number}_"):
                lines.append(f"{name}, state {state}:")
                lines += [f"  {frame.partition(' ')[2]}" for frame in (task / "stack").read_text().splitlines()]
    return "\n".join(lines)


def do_job(number, job, started):
    try:
        return {"make": make, "take": take}[job["action"]](Md(number, job["slices"]), job, started)
    except (RuntimeError, OSError) as error:
        return {"error": str(error)}


def ends(outcome):
    """Waits for a job while its disks are busy, so that a slow machine is not taken for a hang."""
    before = None
    while (traffic := Path("/sys/block/vda/stat").read_text().split()[:8]) != before:
        if concurrent.futures.wait([outcome], QUIET_SECONDS).done:
            return True
        before = traffic
    return False


def main():
    run("modprobe", "dm-mod")
    jobs, started = json.loads(Path(sys.argv[1]).read_text()), threading.Event()
    worker = concurrent.futures.ThreadPoolExecutor(1)
    for number, job in enumerate(jobs):
        outcome = worker.submit(do_job, number, job, started)
        result = outcome.result() if ends(outcome) else {"hung": describe_hang(number)}
        print("RESULT", json.dumps(result), flush=True)
        if "hung" in result:
            break
    if any(job.get("end") == "cut" for job in jobs):
        started.set()
        time.sleep(2)
    run("power-cut")


if __name__ == "__main__":
    main()
