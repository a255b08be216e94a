"""--detail, --examine, --status and --wait."""

import json
import os
import re
import select
import signal
import termios

import pytest
import superblock
from harness import AWKWARD, MIB, TIMEOUT, wait_for


class Terminal:
    """Runs nbdraid with its output on a terminal."""

    def __init__(self, lab, *arguments):
        self.screen, terminal = os.openpty()
        self.process = lab.spawn("nbdraid", *arguments, stdout=terminal, stderr=terminal)
        os.close(terminal)
        self.seen = ""

    def expect(self, pattern):
        while not (match := re.search(pattern, self.seen)):
            assert select.select([self.screen], [], [], TIMEOUT)[0], self.seen
            self.seen += os.read(self.screen, 4096).decode()
        self.seen = self.seen[match.end() :]

    def finish(self):
        status = self.process.wait(TIMEOUT)
        os.close(self.screen)
        return status


@pytest.fixture
def rebuilding(lab):
    """An array whose rebuild waits at one half."""
    array = lab.create("--size=8M", "--set=sync_max=8192", "--homehost=box", "--uuid=" + "1" * 32)
    array.manage("--fail", "d1.img", "--add", lab.disk("new.img"))
    wait_for(lambda: array.get("sync_completed") == "8192 / 16384")
    return array


def test_detail_has_mdadms_layout(lab, rebuilding):
    text = lab.run("--detail", "--test", "/dev/md0", status=1).stdout.replace(f"{lab.dir}/", "")
    lines = text.splitlines()
    assert lines[0] == "/dev/md0:"
    for line in [
        "           Version : 1.2",
        "        Raid Level : raid5",
        "        Array Size : 24576 (24.00 MiB 25.17 MB)",
        "      Raid Devices : 4",
        "     Total Devices : 6",
        "             State : clean, degraded, recovering",
        "    Active Devices : 3",
        "   Working Devices : 5",
        "    Failed Devices : 1",
        "     Spare Devices : 1",
        "            Layout : left-symmetric",
        "        Chunk Size : 64K",
        "Consistency Policy : journal",
        "    Rebuild Status : 50% complete",
        "              Name : box:0",
        "              UUID : 11111111:11111111:11111111:11111111",
        "         mkfs.ext4 : -b 4096 -E stride=16,stripe_width=48",
        "          mkfs.xfs : -d su=64k,sw=3",
    ]:
        assert line in lines
    table = lines[lines.index("    Number   Major   Minor   RaidDevice State") + 1 :]
    assert [row[26:].strip() for row in table] == [
        "0      active sync   d0.img",
        "1      spare rebuilding   new.img",
        "2      active sync   d2.img",
        "3      active sync   d3.img",
        "",
        "-      faulty   d1.img",
        "-      journal   j.img",
    ]
    lab.run("--detail", "--test", "md9", status=4)


def test_status_and_wait_show_progress(lab, rebuilding):
    lines = lab.run("--status").stdout.splitlines()
    assert re.fullmatch(r"md0 : active raid5( \S+\[\d+\](\([FJ]\))?){6}", lines[1])
    assert lines[2] == "      24576 blocks super 1.2 level 5, 64k chunk, algorithm 2 [4/3] [U_UU]"
    bar = r"\[={10}>\.{10}\]  recovery = 50\.0% \(4096/8192\) finish=\S+min speed=\d+K/sec"
    assert re.fullmatch(" {6}" + bar, lines[3])

    watch, wait = Terminal(lab, "--status", "--watch"), Terminal(lab, "--wait", "md0")
    watch.expect(bar)
    wait.expect(bar)
    rebuilding.set("sync_max", "max")
    assert wait.finish() == 0
    watch.expect(r"\[UUUU\](.|\n)*traffic: ")
    watch.process.terminate()  # A run in the background inherits SIGINT as ignored.
    watch.finish()
    assert lab.run("--wait", "md0", status=1).stderr == ""


def test_wait_in_a_narrow_window_keeps_the_figures_and_says_when_it_gives_up(lab, rebuilding):
    wait = Terminal(lab, "--wait", "md0")
    termios.tcsetwinsize(wait.screen, (24, 60))
    wait.expect(r"\rrecovery = 50.0% \(4096/8192\) finish=")
    rebuilding.stop()
    wait.expect("gave up waiting before the end")
    assert wait.finish() == 1


def test_long_stop_and_replay_show_progress(lab):
    member, journal = lab.flaky_disk("member"), lab.disk("j.img", 64 * MIB)
    options = ["--set=journal_mode=write-back", "--set=writeback_running=0", "--set=dirty_limit=24M"]
    array = lab.create(*options, members=[member, *lab.disks(3)], journal=journal)
    array.write(b"x" * 20 * MIB)
    array.kill()
    slow, _ = lab.nbdkit("slow", "--filter=rate", "file", journal, "rate=64M", "burstiness=0.1")
    replay = Terminal(lab, "--assemble", "md0", slow, *array.members, *options)
    replay.expect(r"reading the journal: \d")
    assert replay.finish() == 0

    array.write(b"y" * MIB)
    member.process.send_signal(signal.SIGSTOP)
    stop = Terminal(lab, "--stop", "md0")
    stop.expect("still to write")
    member.process.send_signal(signal.SIGCONT)
    assert stop.finish() == 0


def test_names_stay_text(lab):
    members = [lab.disk(name) for name in (AWKWARD, "line\nbreak", os.fsdecode(b"latin\xe9"))]
    array = lab.create(f"--name={AWKWARD}", "--homehost=<none>", name="my array,1", members=members, journal=False)
    detail = array.detail()
    assert (detail["array"], detail["name"]) == ("my array,1", AWKWARD)
    assert [device["path"] for device in detail["devices"]][:2] == [str(member) for member in members[:2]]
    script = 'eval "$(nbdraid --detail --export "$0")"; printf %s "$MD_NAME"'
    assert lab.tool("sh", "-ec", script, array.name).stdout == AWKWARD
    assert not (lab.dir / "x").exists()
    for command in (["--detail", array.name], ["--status"], ["--detail", "--export", array.name]):
        assert "\nbreak" not in lab.run(*command).stdout
    array.manage("--fail", members[1], "--remove", members[1])
    array.stop()

    superblock.edit(members[0], name=b"\x1b[2J\nMD_X=\xff")
    for form in ([], ["--export"], ["--brief"]):
        text = lab.run("--examine", *form, members[0]).stdout
        assert "\x1b" not in text and "\nMD_X" not in text
    assert json.loads(lab.run("--examine", "--json", members[0]).stdout)["name"] == "\x1b[2J\nMD_X=\ufffd"


def test_examine_several_devices(lab):
    array = lab.create()
    found = json.loads(lab.run("--examine", "--json", *array.devices, lab.disk("blank.img"), status=1).stdout)
    assert [(each["role"], each["slot"]) for each in found] == [*(("member", n) for n in range(4)), ("journal", None)]
    (line,) = lab.run("--examine", "--scan", *array.devices).stdout.splitlines()
    assert line.startswith("ARRAY /dev/md0 ") and array.detail()["uuid"] in line
    assert "not a journal" in lab.run("--examine-journal", array.members[0], status=1).stderr


@pytest.mark.parametrize("metadata", ["1.0", "1.1", "1.2"])
def test_unused_space_beside_a_bitmap_is_mdadms(lab, metadata):
    member = lab.create("--bitmap=internal", f"--metadata={metadata}", "--size=8M", journal=False).members[0]
    assert re.search(r"Unused Space.*\n", lab.tool("mdadm", "-E", member).stdout)[0] in lab.run("-E", member).stdout


def test_examine_scan_finds_the_arrays_among_the_configured_devices(lab):
    arrays = [lab.create(name=name) for name in ("md0", "home")]
    lab.run("--build", "vol", lab.disk("volume.img"))
    lab.run("vol", "--add-journal", lab.disk("volume-j.img"), "--add-cache", lab.disk("cache.img"))
    lab.run("--stop", "--scan")
    config = lab.dir / "conf"
    config.write_text("DEVICE *.img\n")
    lines = lab.run("--examine", "--scan", "--config=conf").stdout
    assert [line.split()[1] for line in lines.splitlines()] == ["/dev/md0", "/dev/md/home"]
    config.write_text("DEVICE *.img\n" + lines)
    lab.run("--assemble", "--scan", "--config=conf")
    assert [array.get("degraded") for array in arrays] == ["0", "0"]
