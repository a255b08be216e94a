"""--attach, in a guest. The cases are in attach/cases.sh. Set NBDRAID_SLOW_TESTS=1 for the long ones."""

import os
import re

import pytest
from harness import BIN, MIB, ROOT, digests

slow = pytest.mark.skipif(not os.environ.get("NBDRAID_SLOW_TESTS"), reason="NBDRAID_SLOW_TESTS is not set")

HERE = ROOT / "tests/e2e/attach"
# Debian's 6.1 has no ublk.
DRIVERS = [("nbd", "6.1"), ("ublk", "6.12")]
PATHS = {"nbd": "/dev/nbd0", "ublk": "/dev/ublkb0"}


def run_cases(lab, kernel, *cases, memory=2048):
    disks = [*lab.disks(4, 256 * MIB), lab.disk("j.img", 32 * MIB), lab.disk("spare.img", 256 * MIB)]
    options = ["--kernel", kernel, "--memory", memory, "--timeout", 3000]
    options += [word for disk in disks for word in ("--disk", f"{disk},cache=unsafe")]
    result = lab.tool(ROOT / "scripts/linux-guest", *options, HERE / "cases.sh", BIN, HERE, *cases, timeout=3300)
    print(result.stdout)
    assert "=== passed" in result.stdout


# test_systemd.py does it with nbd.
def test_a_mount_outlives_its_server(lab):
    run_cases(lab, "6.12", "survive ublk write-back 1 ext4")


@slow
@pytest.mark.parametrize(
    "kernel, case, memory",
    [
        ("6.1", "survive nbd write-back", 2048),
        ("6.12", "survive ublk write-through", 2048),
        ("6.1", "survive_short_of_memory nbd write-through", 512),
        ("6.12", "survive_short_of_memory ublk write-back", 512),
    ],
)
def test_twenty_kills_under_load(lab, kernel, case, memory):
    run_cases(lab, kernel, f"{case} 20 ext4 xfs", memory=memory)


@slow
@pytest.mark.parametrize("driver, kernel", DRIVERS)
def test_commands_and_mishaps(lab, driver, kernel):
    cases = [f"commands {driver} {PATHS[driver]}", f"default_driver {PATHS[driver]}", f"examples {ROOT}/README.md"]
    cases += ["stacked", *(["commands_outlast_the_server"] if driver == "ublk" else [])]
    cases += [f"{case} {driver}" for case in ("big_sectors", "deaths", "slow_member", "gives_up")]
    run_cases(lab, kernel, *cases)


@slow
def test_linux_takes_an_array_back_after_each_update(lab):
    cases = ["--consistency-policy=ppl no-ppl", "--write-journal=/dev/vde uuid name"]
    cases += ["--bitmap=internal uuid homehost resync devicesize no-bbl bbl no-bitmap"]
    run_cases(lab, "6.1", *(f"linux_after_updates {case}" for case in cases))


def test_no_device_is_touched_for_an_array_that_cannot_be_attached(lab):
    disks = lab.disks(3)
    before = digests(disks)
    powerless = ["setpriv", "--bounding-set=-sys_admin"] if os.geteuid() == 0 else []
    create = [BIN / "nbdraid", "--create", "md0", "-l5", "-n3", *disks]
    for more in ([], ["--foreground"]):
        assert "takes root" in lab.tool(*powerless, *create, "--attach", *more, status=1).stderr
    assert "goes with --attach" in lab.tool(*create, "--driver=nbd", status=2).stderr
    assert "expected nbd or ublk" in lab.tool(*create, "--attach", "--driver=loop", status=2).stderr
    assert digests(disks) == before
    assert not list(lab.run_dir.iterdir())

    lab.tool(*powerless, *create)
    assert re.fullmatch(r"nbdraid: md0: .*takes root\n", lab.run("--attach", "md0", status=1).stderr)
    assert "is not attached" in lab.run("--detach", "md0", status=1).stderr
    lab.run("--detach", "--scan")
