#!/usr/bin/python3
"""Moves arrays between nbdraid and Linux md, both ways, and compares what they read.

It boots scripts/linux-guest twice: once for Linux to make arrays, and once for it to take over ours.
The programs are those in $NBDRAID_BIN, or else in bazel-bin.
"""

import argparse
import contextlib
import hashlib
import io
import json
import random
import shutil
import sys
import tempfile
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

import pattern
from harness import BIN, KIB, MIB, Lab, random_bytes, wait_for
from linux import run_jobs

MODES = ("write-through", "write-back")
RAID5_LAYOUTS = "left-asymmetric right-asymmetric left-symmetric right-symmetric parity-first parity-last".split()
RAID6_LAYOUTS = RAID5_LAYOUTS + "ddf-zero-restart ddf-N-restart ddf-N-continue".split()
RAID6_LAYOUTS += [f"{layout}-6" for layout in RAID5_LAYOUTS[:5]]
LAYOUTS = [(5, layout) for layout in RAID5_LAYOUTS] + [(6, layout) for layout in RAID6_LAYOUTS]
METADATA = ("1.0", "1.1", "1.2")
# How Linux may be set up for a replay. docs/linux.md says when each can hang.
SETUPS = {
    "no-discard": {"start_ro": False, "discard": False},
    "start-ro": {"start_ro": True, "discard": True},
    "plain": {"start_ro": False, "discard": True},
}


def members_for(level):
    return 5 if level == 6 else 4


class Case:
    """One array's journey. `for_linux` collects what the second boot is to take over."""

    setup = "start-ro"

    def __init__(self, name):
        self.name = name
        self.lab = None
        self.for_linux = []
        self.failure = None

    def first_job(self):
        return None

    def run(self):
        raise NotImplementedError

    def take_back(self):
        """Checks what Linux has left."""

    def copy(self, files):
        folder = Path(tempfile.mkdtemp(dir=self.lab.dir))
        self.lab.tool("cp", "--sparse=always", *files, folder)
        return [folder / file.name for file in files]

    def read_copy(self, files):
        array = self.lab.assemble("--run", *self.copy(files))
        data = array.read()
        array.stop()
        return data

    def hand_over(self, files, data, degraded=0):
        """With no data, Linux must refuse the array."""
        expected = None
        if data is not None:
            expected = {"sha256": hashlib.sha256(data).hexdigest(), "degraded": degraded}
            if degraded == 0:
                expected.update(last_action="check", mismatches=0)
        self.for_linux.append({"action": "take", "files": self.copy(files), "expected": expected})

    def assert_half_rebuilt(self, member):
        examined = json.loads(self.lab.run("--examine", "--json", member).stdout)
        assert examined["rebuilt_bytes"], examined


def write_pages(array, data, seed):
    """Small writes all over the array. Returns what it then holds."""
    data, dice = bytearray(data), random.Random(seed)
    with array.connect() as client:
        for _ in range(40):
            piece = dice.randbytes(512 * dice.randint(1, 24))
            at = 512 * dice.randrange((len(data) - len(piece)) // 512)
            client.pwrite(piece, at)
            data[at : at + len(piece)] = piece
        client.flush()
    return bytes(data)


class FromLinux(Case):
    """Linux makes it. We read it, write to it, and give it back."""

    def __init__(self, name, level, *options, mode=None, end="stop"):
        super().__init__(f"from Linux: RAID {level}, {name}")
        self.level, self.options, self.mode, self.end = level, options, mode, end
        self.files = []

    def first_job(self):
        self.files = self.lab.disks(members_for(self.level), 8 * MIB)
        if self.mode:
            self.files.append(self.lab.disk("j.img", 64 * MIB))
        options = [f"--level={self.level}", "--chunk=16", "--size=512K", *self.options]
        return {"action": "make", "files": self.files, "options": options, "mode": self.mode, "end": self.end}

    def run(self):
        if self.end == "half-rebuilt":
            self.assert_half_rebuilt(self.files[1])
        data = self.read_copy(self.files)
        if self.end == "cut":
            pattern.check_after_cut(data)
            self.hand_over(self.files, data)
        else:
            assert data == pattern.content(len(data), "older")
        if self.end == "stop" or (self.mode and self.end == "cut"):
            assert self.read_copy(self.files[2 if self.level == 6 else 1 :]) == data, "it differs when degraded"

        array = self.lab.assemble(*self.files)
        assert array.mismatches() == 0
        assert array.get("degraded") == "0"
        data = write_pages(array, data, seed=1)
        array.stop()
        self.hand_over(self.files, data)
        if not self.mode and self.end == "cut":
            # A bitmap or a PPL must not tell Linux that all is well after we were killed.
            array = self.lab.assemble(*self.files)
            data = write_pages(array, data, seed=2)
            array.kill()
            self.hand_over(self.files, data)


class ToLinux(Case):
    """We make it, and the server is killed with writes in the log."""

    def __init__(self, name, level, *options, mode=None):
        super().__init__(f"to Linux: RAID {level}, {name}")
        self.level, self.options, self.mode = level, options, mode

    def create(self, *options, clean=True):
        shape = {"level": self.level, "members": members_for(self.level), "size": 8 * MIB}
        array = self.lab.create("--size=512K", *self.options, *options, journal=bool(self.mode), clean=clean, **shape)
        data = array.fill()
        if self.mode:
            array.set("journal_mode", self.mode)
        return array, write_pages(array, data, seed=1)

    def run(self):
        array, data = self.create()
        assert self.mode != "write-back" or int(array.get("dirty_data")) > 0
        array.kill()
        self.hand_over(array.devices, data)
        if self.mode:
            self.hand_over(array.devices[1:], data, degraded=1)


class FullLogToLinux(Case):
    """We are killed with as much in the log as the default limits allow, after the tail has moved.

    With a `stride`, single pages are written to rows that far apart, and only a waiting writer drains any.
    Without, writes of all sizes meet the default policy.
    """

    setup = "no-discard"  # Linux hangs there if a primer is missing, and never by itself.

    def __init__(self, name, level, members, size, fewest_rows, stride=None, mode="write-back"):
        super().__init__(f"to Linux: RAID {level}, {mode}, full log, {name}")
        self.level, self.members, self.size, self.mode = level, members, size, mode
        self.fewest_rows, self.stride = fewest_rows, stride

    def writes(self, size, dice):
        if self.stride is None:
            sizes = [dice.choice((512, 4 * KIB, 4 * KIB, 12 * KIB, 64 * KIB, 200 * KIB)) for _ in range(2000)]
            return [(dice.randrange(0, size - length, 512), length) for length in sizes]
        stripe = 64 * KIB * (self.members - (2 if self.level == 6 else 1))
        rows = range(0, 16 * (size // stripe), self.stride)
        return [(row // 16 * stripe + row % 16 * 4 * KIB, 4 * KIB) for row in dice.sample(rows, len(rows))]

    def run(self):
        journal = self.lab.disk("j.img", max(128 * MIB, 40 * KIB * self.fewest_rows))
        array = self.lab.create(level=self.level, members=self.members, size=self.size, journal=journal)
        array.set("journal_mode", self.mode)
        array.set("writeback_running", int(self.stride is None))
        array.write(bytes(MIB))
        array.set("flush", 1)
        dice = random.Random(1)
        with array.connect() as client:
            data = bytearray(client.get_size())
            for at, length in self.writes(len(data), dice):
                data[at : at + length] = dice.randbytes(length)
                client.pwrite(data[at : at + length], at)
            client.flush()
            array.kill()
        log = json.loads(self.lab.run("--examine-journal", "--json", journal).stdout)
        assert log["data_only_rows"] >= self.fewest_rows and log["tail_sector"] > 0, log
        self.hand_over(array.devices, data)


class SavedSettingToLinux(ToLinux):
    """Linux does not notice a saved setting, and leaves it in force."""

    def run(self):
        array, data = self.create()
        self.lab.run("--set", "md0", "--save", "stripe_cache_size=777")
        array.stop()
        self.hand_over(array.devices, data)

    def take_back(self):
        array = self.lab.assemble(*self.for_linux[0]["files"])
        assert array.get("stripe_cache_size") == "777"


class StreamToLinux(ToLinux):
    """We are killed while stripes pass the log by, and one of them lacks its parity."""

    def run(self):
        array, data = self.create(clean=False)
        stripe = 64 * KIB * (members_for(self.level) - (2 if self.level == 6 else 1))
        with array.connect() as client:
            client.trim(4 * stripe, 0)
            array.set("flush", 1)
            client.pwrite(bytes(stripe), 5 * stripe)
            client.pwrite(random_bytes(4 * stripe, 3), 0)
            client.flush()
            array.kill()
        data = random_bytes(4 * stripe, 3) + data[4 * stripe : 5 * stripe] + bytes(stripe) + data[6 * stripe :]
        assert self.read_copy(array.devices[1:]) == data
        with open(array.members[-1], "r+b") as parity:
            parity.seek(MIB)
            parity.write(bytes(4 * KIB))
        self.hand_over(array.devices, data)
        self.hand_over(array.devices[1:], None)
        self.data = data

    def take_back(self):
        array = self.lab.assemble(*self.for_linux[0]["files"])
        assert array.read() == self.data


class FreeSpaceToLinux(ToLinux):
    """Linux does not notice the map of free space, and afterwards all is in use."""

    def run(self):
        array, data = self.create(clean=False)
        with array.connect() as client:
            client.trim(len(data), 0)
        array.stop()
        assert self.lab.assemble(*array.devices).get("used_data") == "0"
        array.stop()
        self.hand_over(array.devices, bytes(len(data)))
        self.size = len(data)

    def take_back(self):
        assert self.lab.assemble(*self.for_linux[0]["files"]).get("used_data") == str(self.size)


class HalfRebuiltToLinux(ToLinux):
    def run(self):
        array, data = self.create()
        array.manage("--fail", array.members[1], "--remove", array.members[1])
        array.set("sync_max", 512)
        array.members[1] = self.lab.dir / "new.img"
        array.members[1].write_bytes(random_bytes(8 * MIB))
        array.manage("--add", array.members[1])
        wait_for(lambda: array.get("sync_completed").startswith("512 /"))
        data = write_pages(array, data, seed=2)
        array.stop()
        self.assert_half_rebuilt(array.members[1])
        self.hand_over(array.devices, data)


class MirroredToLinux(ToLinux):
    """Linux refuses it, with both journals or either, until one is removed."""

    def run(self):
        mirror = self.lab.disk("mirror.img", 32 * MIB)
        array, data = self.create("--write-journal", mirror)
        array.kill()
        for journals in ([array.journal, mirror], [array.journal], [mirror]):
            self.hand_over(array.members + journals, None)
        self.lab.assemble(*array.devices, mirror).manage("--remove", mirror)
        array.stop()
        self.hand_over(array.devices, data)


class PowerCutsToLinux(Case):
    """Disks as the simulator's power cuts leave them: torn records, lost writes, wrapped logs."""

    def __init__(self, wanted):
        super().__init__(f"to Linux: {len(wanted)} simulated power cuts")
        self.wanted = wanted

    def run(self):
        for seed in range(1, 1000):
            options = ["--mode=random", "--journal=always", "--arrays=1", f"--seed={seed}", "--save=cuts"]
            self.lab.tool(BIN / "nbdraid-crashtest", *options)
            files = sorted((self.lab.dir / "cuts" / str(seed)).iterdir())
            if (kind := self.level_and_mode(files)) in self.wanted:
                self.wanted.remove(kind)
                # The simulator has checked what we recover from these disks.
                self.hand_over(files, self.read_copy(files))
            shutil.rmtree(files[0].parent)
            if not self.wanted:
                return
        raise AssertionError(f"no cut left a log of {self.wanted}")

    def level_and_mode(self, files):
        member = json.loads(self.lab.run("--examine", "--json", files[0]).stdout)
        log = json.loads(self.lab.run("--examine-journal", "--json", files[-1]).stdout)
        mode = "write-back" if log["data_only_rows"] else "write-through" if log["rows_with_parity"] else None
        return int(member["level"].removeprefix("raid")), mode


def quick_cases():
    return [
        FromLinux("write-back, power cut", 5, mode="write-back", end="cut"),
        FromLinux("write-through, power cut", 6, mode="write-through", end="cut"),
        FromLinux("half rebuilt", 5, end="half-rebuilt"),
        ToLinux("write-through, killed", 4, mode="write-through"),
        ToLinux("write-back, killed", 6, mode="write-back"),
        FullLogToLinux("writes of all sizes", 5, 4, 16 * MIB, fewest_rows=257),
        PowerCutsToLinux([(5, "write-back"), (6, "write-back")]),
        HalfRebuiltToLinux("half rebuilt", 5, mode="write-through"),
        SavedSettingToLinux("saved setting", 5, mode="write-through"),
        StreamToLinux("stream, killed", 5, mode="write-through"),
        FreeSpaceToLinux("free space", 5, mode="write-through"),
        MirroredToLinux("mirrored journal", 5, mode="write-back"),
    ]


def all_cases():
    cases = [PowerCutsToLinux(2 * [(level, mode) for level in (4, 5, 6) for mode in MODES])]
    for level in (4, 5, 6):
        for mode in MODES:
            cases.append(FromLinux(f"{mode}, power cut", level, mode=mode, end="cut"))
            cases.append(ToLinux(f"{mode}, killed", level, mode=mode))
            cases.append(StreamToLinux(f"{mode}, stream, killed", level, mode=mode))
        cases.append(FreeSpaceToLinux("free space", level, mode="write-through" if level != 4 else None))
        cases.append(FromLinux("half rebuilt", level, end="half-rebuilt"))
        cases.append(HalfRebuiltToLinux("half rebuilt", level, mode="write-through" if level != 4 else None))
        cases.append(FullLogToLinux("writes of all sizes", level, members_for(level), 16 * MIB, fewest_rows=257))
        cases.append(FullLogToLinux("a page a row", level, members_for(level), 20 * MIB, fewest_rows=3000, stride=1))
    cases.append(FullLogToLinux("one bucket", 5, 4, 72 * MIB, fewest_rows=1900, stride=8))
    cases.append(FullLogToLinux("10 members", 6, 10, 36 * MIB, fewest_rows=8100, stride=1))
    cases.append(FullLogToLinux("writes of all sizes", 5, 4, 16 * MIB, fewest_rows=0, mode="write-through"))
    for index, (level, layout) in enumerate(LAYOUTS):
        metadata = METADATA[index % 3]
        options = (f"--layout={layout}", f"--metadata={metadata}")
        cases.append(FromLinux(f"{layout}, metadata {metadata}", level, *options))
        cases.append(ToLinux(f"{layout}, metadata {metadata}", level, *options))
    for policy, option in (("bitmap", "--bitmap=internal"), ("PPL", "--consistency-policy=ppl")):
        for metadata in METADATA:
            for end in ("stop", "cut"):
                cases.append(FromLinux(f"{policy}, metadata {metadata}, {end}", 5, option, f"--metadata={metadata}", end=end))
    cases += [ToLinux(f"bitmap, metadata {version}", 6, "--bitmap=internal", f"--metadata={version}") for version in METADATA]
    for version in METADATA:
        options = ("--bitmap=internal", f"--metadata={version}")
        cases.append(SavedSettingToLinux(f"saved setting, metadata {version}", 5, *options))
    return [*cases, MirroredToLinux("mirrored journal", 5, mode="write-back")]


def describe(result):
    return f"Linux hung:\n{result['hung']}" if "hung" in result else f"Linux gave {result}"


def make_arrays(cases, directory, kernel):
    jobs = [(case, job) for case in cases if (job := case.first_job())]
    for (case, _), result in zip(jobs, run_jobs([job for _, job in jobs], directory, kernel)):
        case.failure = describe(result) if result else None


def run_ours(case, step):
    logs = io.StringIO()
    try:
        with contextlib.redirect_stdout(logs), contextlib.closing(case.lab):
            step()
    except Exception:  # One case's failure must not hide the others'.
        case.failure = traceback.format_exc() + logs.getvalue()


def take_arrays(cases, directory, kernel, setup):
    jobs = [(case, job) for case in cases for job in case.for_linux]
    for (case, job), result in zip(jobs, run_jobs([job | SETUPS[setup or case.setup] for case, job in jobs], directory, kernel)):
        if result != job["expected"] and not (job["expected"] is None and "refused" in result):
            step = case.for_linux.index(job) + 1
            case.failure = f"hand-over {step}: expected {job['expected'] or 'a refusal'}, and {describe(result)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run only a few cases")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the cases with this in their name")
    parser.add_argument("--kernel", choices=("6.1", "6.12"), default="6.1")
    parser.add_argument("--setup", choices=SETUPS, help="how Linux is set up for every case, instead of the case's choice")
    options = parser.parse_args()
    cases = [case for case in (quick_cases() if options.quick else all_cases()) if options.only in case.name]
    if not cases:
        parser.error(f"no case has {options.only!r} in its name")

    with tempfile.TemporaryDirectory(prefix="nbdraid-") as name:
        directory = Path(name).resolve()
        for number, case in enumerate(cases):
            (directory / str(number)).mkdir()
            case.lab = Lab(directory / str(number))
        print("Linux makes its arrays", flush=True)
        make_arrays(cases, directory, options.kernel)
        print("nbdraid takes them, and makes its own", flush=True)
        for case in cases:
            if not case.failure:
                run_ours(case, case.run)
        print("Linux takes them all", flush=True)
        take_arrays(cases, directory, options.kernel, options.setup)
        for case in cases:
            if not case.failure:
                run_ours(case, case.take_back)

    for case in cases:
        print(f"FAILED  {case.name}\n{case.failure}" if case.failure else f"ok      {case.name}")
    failed = sum(1 for case in cases if case.failure)
    print(f"{len(cases) - failed} cases agree with Linux, {failed} do not")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
