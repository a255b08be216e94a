"""Free space: streams that pass the log by, trims, and rebuilds that do what is in use first."""

import json
import re

import pytest
from harness import KIB, MIB, random_bytes, wait_for

STRIPE = 192 * KIB


def logged(array):
    return int(re.search(r"^j\.img .*bytes_written=(\d+)", array.get("stats/devices"), re.MULTILINE)[1])


def fio(array, *options):
    job = ["--name=job", "--ioengine=nbd", f"--uri={array.uri}", "--rw=write", "--size=144m", "--verify=crc32c"]
    output = array.lab.tool("fio", "--output-format=json", *job, *options).stdout
    assert json.loads(output[output.index("{") :])["jobs"][0]["error"] == 0


@pytest.mark.parametrize("mode", ["write-through", "write-back"])
def test_a_stream_passes_the_log_by_and_outlives_a_kill_and_a_member(lab, mode):
    array = lab.create(f"--set=journal_mode={mode}", size=64 * MIB, clean=False)
    assert (array.get("stream_bypass"), array.get("used_data")) == ("off [free] always", "0")
    fio(array, "--bs=3m", "--iodepth=4", "--do_verify=0")
    assert logged(array) < 14 * MIB
    assert int(array.get("used_data")) == 144 * MIB
    array.kill()
    again = lab.assemble("--run", *array.devices[1:])
    fio(again, "--bs=3m", "--verify_only")
    assert again.get("unprotected_data") == again.get("used_data") == str(144 * MIB)


def test_trims_count_on_disks_that_cannot_discard(lab):
    files = lab.disks(4)
    slow = ["--filter=nozero", "file"]
    members = [lab.nbdkit(f"m{i}", *slow, file, "zeromode=emulate", "fastzeromode=slow")[0] for i, file in enumerate(files)]
    array = lab.create(members=members)
    data = array.fill()
    assert int(array.get("used_data")) == len(data)
    with array.connect() as client:
        client.trim(100 * STRIPE, 50 * STRIPE)
        client.flush()
        array.kill()
    again = lab.assemble(*array.devices)
    assert int(again.get("used_data")) == len(data) - 100 * STRIPE
    again.set("flush", 1)
    new = random_bytes(20 * STRIPE, 2)
    again.write(new, 50 * STRIPE)
    assert int(again.get("stats/streamed_rows")) == 20 * 16
    again.kill()
    assert lab.assemble("--run", *array.devices[1:]).read(70 * STRIPE) == data[: 50 * STRIPE] + new


def test_a_file_system_under_erased_superblocks_is_in_use(lab):
    array = lab.create(clean=False)
    image = lab.disk("fs.img", 8 * MIB)
    lab.tool("mkfs.ext4", "-q", image)
    array.write(image.read_bytes())
    array.stop()
    lab.run("--zero-superblock", *array.devices)
    again = lab.create(members=array.members, journal=array.journal, clean=False)
    assert int(again.get("used_data")) == len(again.read())


def test_a_rebuild_protects_what_is_in_use_first(lab):
    array = lab.create(size=64 * MIB, clean=False)
    data = random_bytes(20 * STRIPE)
    array.write(data, 900 * STRIPE)
    array.manage("--fail", array.members[1])
    assert int(array.get("unprotected_data")) == len(data)
    array.set("sync_speed_max", 500)
    array.manage("--add", lab.disk("new.img", 64 * MIB))
    wait_for(lambda: array.get("unprotected_data") == "0")
    status = lab.run("--status").stdout
    assert "in use = 100.0% protected" in status and re.search(r"recovery = +\d+\.\d%", status)

    array.manage("--fail", array.members[2])
    assert array.get("failed") == "0"
    array.write(data[:STRIPE], 5 * STRIPE + 4 * KIB)
    array.stop()
    again = lab.assemble("--run", array.members[0], "new.img", array.members[3], array.journal)
    assert again.read(len(data), 900 * STRIPE) == data
    assert again.read(7 * STRIPE) == bytes(5 * STRIPE + 4 * KIB) + data[:STRIPE] + bytes(STRIPE - 4 * KIB)
