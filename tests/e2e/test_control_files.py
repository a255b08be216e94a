"""The attributes, as files and through --get and --set."""

import errno
import os
import re
import socket
import subprocess

import pytest
from harness import BIN, MIB, ROOT, TIMEOUT, random_bytes, wait_for

pytestmark = pytest.mark.needs_fuse

# An attribute, a value, and how that reads back.
SETTINGS = [
    ("journal_mode", "write-back", "write-through [write-back]"),
    ("stripe_cache_size", "40000", "40000"),
    ("sync_speed_min", "5", "5 (local)"),
    ("sync_speed_max", "70", "70 (local)"),
    ("sync_speed_min", "system", "1000 (system)"),
    ("sync_max", "2048", "2048"),
    ("sync_min", "1024", "1024"),
    ("sync_max", "max", "max"),
    ("sync_action", "frozen", "frozen"),
    ("high_watermark", "80", "80"),
    ("low_watermark", "0", "0"),
    ("max_age", "1500", "1500"),
    ("writeback_delay", "7", "7"),
    ("pause_writeback", "250", "250"),
    ("writeback_running", "0", "0"),
    ("writeback_percent", "0", "0"),
    ("writeback_rate", "8192", "4.0M"),
    ("writeback_jobs", "3", "3"),
    ("autocommit_time", "20", "20"),
    ("autocommit_blocks", "9", "9"),
    ("dirty_limit", "4M", "4194304"),
    ("cleaner", "1", "1"),
    ("array_state", "readonly", "readonly"),
]


def write(path, text):
    """Returns the errno of the write, or 0."""
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(descriptor, text.encode())
    except OSError as error:
        return error.errno
    finally:
        os.close(descriptor)
    return 0


def all_files(array):
    paths = [path for top in ("md", "cache") for path in (array.dir / top).rglob("*") if path.is_file()]
    return {str(path.relative_to(array.dir)): path.read_text() for path in paths}


def test_shell_tools(lab):
    array = lab.create()
    script = """
        echo write-back > journal_mode; cat journal_mode
        printf 2048 > stripe_cache_size; cat stripe_cache_size
        echo 300 | tee stripe_cache_size; head -c 2 stripe_cache_size; echo
        printf '400\\r\\n' >> stripe_cache_size; dd if=stripe_cache_size bs=1 status=none
        ls -d dev-*; cat dev-j.img/slot; grep -s . * | grep ^level; grep . stats/* | grep -c devices
        ! echo 1 > level; ! echo 1 > no_such_file
    """
    assert lab.tool("bash", "-ec", script, cwd=array.dir / "md").stdout.splitlines() == [
        *["write-through [write-back]", "2048", "300", "30", "400"],
        *["dev-d0.img", "dev-d1.img", "dev-d2.img", "dev-d3.img", "dev-j.img", "journal", "level:raid5", "5"],
    ]


def test_formats_are_those_of_md(lab):
    array = lab.create("--uuid=00112233:44556677:8899aabb:ccddeeff", "--size=8M", level=6)
    expected = {
        "journal_mode": "[write-through] write-back",
        "array_state": "clean",
        "level": "raid6",
        "raid_disks": "4",
        "chunk_size": "65536",
        "layout": "2",
        "component_size": "8192",
        "degraded": "0",
        "consistency_policy": "journal",
        "uuid": "00112233-4455-6677-8899-aabbccddeeff",
        "sync_action": "idle",
        "last_sync_action": "none",
        "sync_completed": "none",
        "sync_speed": "none",
        "mismatch_cnt": "0",
        "dirty_data": "0",
        "dev-d2.img/state": "in_sync",
        "dev-d2.img/slot": "2",
        "dev-d2.img/errors": "0",
        "dev-j.img/state": "journal",
    }
    assert {name: (array.dir / "md" / name).read_text() for name in expected} == {
        name: f"{value}\n" for name, value in expected.items()
    }
    files = all_files(array)
    assert lab.run("--get", "md0", *files).stdout == "".join(files.values())


def test_settings_read_back(lab):
    array = lab.create()
    for name, value, shown in SETTINGS:
        assert write(array.dir / "md" / name, value + "\n") == 0, name
        assert (array.dir / "md" / name).read_text() == shown + "\n"


def test_bad_value_gives_einval_and_changes_nothing(lab):
    array = lab.create()
    before = all_files(array)
    writable = [name for name in before if (array.dir / name).stat().st_mode & 0o200 and name != "cache/label"]
    assert len(writable) > 30
    for name in writable:
        for value in ("banana", "\n", "-1", "1 2", "1\0", "1.5", "9" * 30, "1" * 5000):
            assert write(array.dir / name, value) == errno.EINVAL, (name, value)
    for name, value in [("stripe_cache_size", "16"), ("high_watermark", "101"), ("low_watermark", "60")]:
        assert write(array.dir / "md" / name, value) == errno.EINVAL
    lab.run("--set", "md0", "stripe_cache_size=99", "writeback_jobs=0", status=1)
    assert all_files(array) == before


def test_settings_given_together_take_effect_together(lab):
    array = lab.create("--set", "high_watermark=20", "--set", "low_watermark=10")
    lab.run("--set", "md0", "low_watermark=70", "md/high_watermark=90")
    assert (array.get("low_watermark"), array.get("high_watermark")) == ("70", "90")


def test_flush_and_statistics(lab):
    array = lab.create("--set=journal_mode=write-back", "--set=writeback_running=0")
    array.write(random_bytes(8192))
    array.read(4096)
    counts = {"dirty_data": "8192", "stats/write_blocks": "2", "stats/read_hits": "1", "stats/flushes": "1"}
    assert {name: array.get(name) for name in counts} == counts
    assert write(array.dir / "md/flush", "1") == 0
    assert array.get("dirty_data") == "0"
    assert int(array.get("dev-d0.img/bytes_written")) >= 8192
    assert write(array.dir / "md/clear_stats", "1") == 0
    assert array.get("stats/write_blocks") == "0"


def test_device_directories_come_and_go(lab):
    array = lab.create()
    (lab.dir / "other").mkdir()
    array.manage("--add", lab.disk("other/d0.img"))
    (twin,) = (array.dir / "md").glob("dev-d0.img@*")
    assert (twin / "path").read_text() == f"{lab.dir}/other/d0.img\n"
    assert write(array.dir / "md/dev-d1.img/state", "remove") == errno.EBUSY
    with open(array.dir / "md/dev-d1.img/slot", encoding="utf-8") as stale:
        assert write(array.dir / "md/dev-d1.img/state", "faulty") == 0
        assert write(array.dir / "md/dev-d1.img/state", "remove") == 0
        with pytest.raises(OSError):
            stale.read()
    assert not (array.dir / "md/dev-d1.img").exists()
    array.wait()
    assert (twin / "slot").read_text() == "1\n"


def test_slow_attribute_and_stuck_readers_hold_up_nothing(lab):
    members = lab.disks(3)
    uri, _ = lab.nbdkit("slow", "--filter=pause", "file", members[2], f"pause-control={lab.dir}/pause")
    array = lab.create("--set=journal_mode=write-back", "--timeout=0", members=[*members[:2], uri])
    array.write(b"a" * 4096)
    with (
        socket.socket(socket.AF_UNIX) as pause,
        socket.socket(socket.AF_UNIX) as silent,
        open(array.dir / "md/uuid", "rb", buffering=0) as stuck,
    ):
        stuck.read(1)
        silent.connect(str(array.dir / "ctl.sock"))
        pause.connect(str(lab.dir / "pause"))
        pause.send(b"p")
        assert pause.recv(1) == b"P"
        flush = lab.spawn("sh", "-c", "echo 1 > md/flush", cwd=array.dir)
        wait_for(lambda: (array.dir / "md/stats/writeback_blocks").read_text() != "0\n")
        array.write(b"b" * 4096, MIB)
        assert array.read(4096, MIB) == b"b" * 4096
        assert write(array.dir / "md/sync_speed_max", "500") == 0
        assert flush.poll() is None
        pause.send(b"r")
        assert flush.wait(TIMEOUT) == 0
        array.stop()


def test_without_fuse_it_says_so_once_and_serves(lab):
    if subprocess.run(["unshare", "--mount", "true"], check=False).returncode != 0:
        pytest.skip("needs a mount namespace")
    script = 'mount --bind /dev/null /dev/fuse && exec nbdraid --create md0 -l5 -n3 "$@"'
    result = lab.tool("unshare", "--mount", "sh", "-c", script, "-", *lab.disks(3))
    assert result.stderr.count("--get and --set") == 1
    assert not (lab.run_dir / "md0/md").exists()
    lab.run("--set", "md0", "stripe_cache_size=99")
    assert lab.run("--get", "md0", "stripe_cache_size").stdout == "99\n"


def test_reference_page_is_current_and_complete(lab):
    page = (ROOT / "docs/attributes.md").read_text()
    assert page == lab.tool(BIN / "nbdraidd", "--print_attributes").stdout, "regenerate it: see its first lines"
    names = {re.sub("dev-[^/]*", "dev-*", name) for name in all_files(lab.create())}
    assert names == set(re.findall(r"^\| `([^`]+)` \|", page, re.MULTILINE))
