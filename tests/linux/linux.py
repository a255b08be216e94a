"""Hands a batch of jobs, and their disk files, to Linux in one boot unless a job hangs."""

import json
import shlex
import subprocess
from pathlib import Path

HERE = Path(__file__).resolve().parent
STEP = 64 * 1024


def copy_sparsely(source, target, size):
    for _ in range(0, size, STEP):
        piece = source.read(min(STEP, size))
        size -= len(piece)
        if piece.count(0) == len(piece):
            target.seek(len(piece), 1)
        else:
            target.write(piece)


def pack(jobs, image):
    end = 0
    with open(image, "wb") as target:
        for job in jobs:
            job["slices"] = []
            for path in job["files"]:
                size = path.stat().st_size
                with open(path, "rb") as source:
                    copy_sparsely(source, target, size)
                job["slices"].append((end, size))
                end += size
        target.truncate(end)


def unpack(jobs, image):
    with open(image, "rb") as source:
        for job in jobs:
            for path, (_, size) in zip(job["files"], job["slices"]):
                with open(path, "wb") as target:
                    copy_sparsely(source, target, size)
                    target.truncate(size)


def boot(jobs, directory, kernel):
    """Returns the results of the first jobs, at least one."""
    job_file, script = directory / "jobs.json", directory / "guest.sh"
    job_file.write_text(json.dumps(jobs, default=str))
    script.write_text(shlex.join(["/usr/bin/python3", "-B", str(HERE / "guest.py"), str(job_file)]))
    command = [HERE.parents[1] / "scripts/linux-guest", "--kernel", kernel]
    command += ["--disk", str(directory / "disks.img").replace(",", ",,") + ",cache=unsafe"]
    command += ["--timeout", str(900 + 20 * len(jobs)), script]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout
    results = [json.loads(line.removeprefix("RESULT ")) for line in output.splitlines() if line.startswith("RESULT ")]
    if results and "hung" in results[-1]:
        return results
    return results + [{"error": f"the guest ended early: {output[-500:]}"}] * (len(jobs) - len(results))


def run_jobs(jobs, directory, kernel):
    """Returns a result for each of guest.py's jobs, and leaves its `files` as Linux left them."""
    image, results = directory / "disks.img", []
    pack(jobs, image)
    while len(results) < len(jobs):
        results += boot(jobs[len(results) :], directory, kernel)
    unpack(jobs, image)
    image.unlink()
    return results
