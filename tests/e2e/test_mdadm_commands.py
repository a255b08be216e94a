"""mdadm's lesser commands, and its configuration files as people have them.

Every scan here is given a DEVICE line, so that it sees only the test's own files.
"""

import re
import struct

import pytest
import superblock
from harness import MIB, Array, digests, free_port, random_bytes, wait_for

DATA = random_bytes(MIB)
NEW_UUID = "01234567:89abcdef:01234567:89abcdef"


def stopped(lab, *options, **shape):
    array = lab.create(*options, **shape)
    array.write(DATA)
    array.uuid = array.detail()["uuid"]
    array.stop()
    return array


def configure(lab, text=""):
    path = lab.dir / "test.conf"
    path.write_text(f"DEVICE {lab.dir}/*.img\n{text}\n")
    return f"--config={path}"


def running(lab):
    return sorted(path.parent.name for path in lab.run_dir.glob("*/pid"))


def examined(lab, device, label):
    """What mdadm finds in a superblock."""
    return re.search(rf"^ *{label} : (\S+)", lab.tool("mdadm", "--examine", device).stdout, re.M)[1]


@pytest.mark.parametrize("bitmap", [False, True])
def test_update_uuid_keeps_dirty_data_and_every_device(lab, bitmap):
    array = lab.create("--bitmap=internal", journal=False) if bitmap else lab.create("--set=journal_mode=write-back")
    array.manage("--add-cache", cache := lab.disk("cache.img"))
    array.write(DATA[:12288])
    array.stop() if bitmap else array.kill()
    lab.assemble("--update=uuid", f"--uuid={NEW_UUID}", *array.devices, cache)
    array.write(DATA[12288:], 12288)
    array.kill()
    lab.assemble(*array.devices, cache)
    assert array.read(MIB) == DATA
    assert array.detail()["cache"]["failure"] == ""
    assert [examined(lab, device, "Array UUID") for device in array.devices] == [NEW_UUID] * len(array.devices)


def test_update_uuid_leaves_a_failed_member_behind(lab):
    array = lab.create()
    old, failed = array.detail()["uuid"], array.members[0]
    array.manage("--fail", failed)
    array.write(DATA)
    array.stop()
    lab.assemble("--update=uuid", f"--uuid={NEW_UUID}", "--run", *array.devices)
    assert (array.detail()["uuid"], array.get("degraded"), array.read(MIB)) == (NEW_UUID, "1", DATA)
    assert examined(lab, failed, "Array UUID") == old
    array.manage("--force", "--add", failed)
    assert (array.mismatches(), array.get("degraded"), array.read(MIB)) == (0, "0", DATA)


def test_a_scan_takes_back_a_uuid_change_that_was_cut_off(lab):
    array = stopped(lab, journal=False)
    lab.assemble("--update=uuid", *array.devices)
    changed = array.detail()["uuid"]
    assert changed != array.uuid
    array.stop()
    # The last two devices as they were before their turn came.
    for device in array.members[2:]:
        superblock.edit(device, uuid=bytes.fromhex(array.uuid.replace(":", "")))
        superblock.edit_run_id(device, superblock.field(device, "run_id") - 1)
    assert "taken back" in lab.run("--assemble", "--scan", configure(lab)).stderr
    assert running(lab) == ["md0"]
    assert (array.detail()["uuid"], array.get("degraded"), array.read(MIB)) == (array.uuid, "0", DATA)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (["--update=name", "--name=data", "--homehost=box"], "box:data"),
        (["--update=name", "--homehost=box"], "box:7"),
        (["--update=homehost", "--homehost=new"], "new:first"),
    ],
)
def test_update_name(lab, options, name):
    array = stopped(lab, "--name=first", "--homehost=old")
    assert lab.assemble(*options, *array.devices, name="md7").read(MIB) == DATA
    assert {examined(lab, device, "Name") for device in array.devices} == {name}


def test_a_half_renamed_array_is_found_whole(lab):
    array = stopped(lab, "--name=box:old")
    superblock.edit(array.members[1], name=b"box:new")
    lab.run("--assemble", "--scan", configure(lab, "ARRAY md0 name=box:old"))
    assert array.get("degraded") == "0"


@pytest.mark.parametrize("options", [{}, {"journal": False}])
def test_update_resync_mends_parity(lab, options):
    array = stopped(lab, *(["--bitmap=internal"] if options else []), **options)
    parity = array.members[3]
    superblock.write_at(parity, superblock.data_start(parity), b"wrong")
    lab.assemble("--update=resync", *array.devices)
    assert array.mismatches() == 0
    assert array.read(MIB) == DATA


def test_update_devicesize(lab):
    array = stopped(lab)
    superblock.write_at(array.members[0], 24 * MIB - 1, b"\0")
    lab.assemble("--update=devicesize", *array.devices)
    assert examined(lab, array.members[0], "Avail Dev Size") == str(23 * MIB // 512)
    assert array.read(MIB) == DATA


def test_update_devicesize_stops_at_a_bad_block_list_behind_the_data(lab):
    array = stopped(lab)
    member = array.members[0]
    superblock.write_at(member, 20 * MIB, b"\xff" * 4 * MIB)
    superblock.edit(member, bad_block_offset=(20 * MIB - superblock.OFFSET) // 512)
    lab.assemble("--update=devicesize", *array.devices)
    assert examined(lab, member, "Avail Dev Size") == str(19 * MIB // 512)
    assert (array.get("degraded"), array.read(MIB)) == ("0", DATA)


def test_update_no_bitmap_gets_past_a_damaged_one(lab):
    array = stopped(lab, "--bitmap=internal", journal=False)
    for member in array.members:
        superblock.write_at(member, 8192, b"junk")
    lab.run("--assemble", "md0", *array.devices, status=1)
    lab.assemble("--update=no-bitmap", *array.devices)
    assert (array.detail()["consistency_policy"], array.read(MIB)) == ("resync", DATA)


def test_update_no_bitmap_gets_past_nothing_else(lab):
    array = stopped(lab, "--bitmap=internal", journal=False)
    for member in array.members:
        superblock.write_at(member, 8192, b"junk")
    superblock.write_at(array.members[0], superblock.OFFSET + 32, b"junk")
    before = digests(array.devices)
    assert "d0.img" in lab.run("--assemble", "md0", "--update=no-bitmap", *array.devices, status=1).stderr
    assert digests(array.devices) == before


def test_update_no_ppl(lab):
    array = stopped(lab, journal=False)
    for member in array.members:
        # The log has 8 sectors, and starts 8 behind the superblock.
        superblock.edit(member, features=superblock.field(member, "features") | 1 << 10, bitmap_offset=8 << 16 | 8)
    assert examined(lab, array.members[0], "PPL") == "8"
    assert lab.assemble(*array.devices).detail()["consistency_policy"] == "ppl"
    array.stop()
    lab.assemble("--update=no-ppl", *array.devices)
    assert (array.detail()["consistency_policy"], array.read(MIB)) == ("resync", DATA)
    assert "PPL" not in lab.tool("mdadm", "--examine", *array.members).stdout


def test_update_drops_and_adds_the_bad_block_list(lab):
    array = stopped(lab)
    member = array.members[0]
    for update, said in ("no-bbl", "No bad-blocks list"), ("bbl", "list is empty"):
        lab.assemble(f"--update={update}", *array.devices).stop()
        assert said in lab.run("--examine-badblocks", member).stdout
    list_at = superblock.OFFSET + 512 * superblock.field(member, "bad_block_offset")
    superblock.write_at(member, list_at, struct.pack("<Q", (8 * MIB // 512) << 10 | 8))
    superblock.edit(member, features=superblock.field(member, "features") | 8)
    before = digests(array.devices)
    assert "force-no-bbl" in lab.run("-A", "md0", "-U", "no-bbl", *array.devices, status=1).stderr
    assert digests(array.devices) == before
    assert lab.assemble("--update=force-no-bbl", *array.devices).get("bad_rows") == "0"


def test_an_update_that_is_refused_changes_nothing(lab):
    array = stopped(lab)
    before = digests(array.devices)
    for options, status, cause in [
        (["--update=colour", *array.devices], 2, "expected one of"),
        (["--update=super-minor", *array.devices], 1, "0.90"),
        (["--update=name", "--readonly", *array.devices], 2, "--readonly"),
        (["--update=name", "--name=" + "x" * 33, *array.devices], 2, "32 bytes"),
        (["--update=name", "--name=x", *array.devices[1:]], 1, "--run"),
        (["--update=uuid", *array.devices[1:]], 1, "--run"),
        (["--update=resync", "--run", *array.devices[1:]], 1, "degraded"),
    ]:
        assert cause in lab.run("--assemble", "md0", *options, status=status).stderr
    assert digests(array.devices) == before
    lab.assemble(*array.devices)
    assert "in use" in lab.run("--assemble", "md1", "--update=uuid", *array.devices, status=1).stderr


def test_query(lab):
    array = lab.create("--spare-devices=1", lab.disk("spare.img"), journal=False)
    assert lab.run("-Q", "/dev/md0").stdout.startswith("/dev/md0: 45.00MiB raid5 4 devices, 1 spare. ")
    assert "d1.img: device 1 in 4 device active raid5 /dev/md0. " in lab.run("-Q", "d1.img").stdout
    lab.tool("cp", "d1.img", "copy.img")
    assert " mismatch raid5 /dev/md0" in lab.run("-Q", "copy.img").stdout
    array.stop()
    lab.disk("blank.img")
    theirs = lab.tool("mdadm", "-Q", "d1.img", "blank.img").stdout
    assert lab.run("-Q", "d1.img", "blank.img").stdout == theirs.replace("mdadm", "nbdraid")
    for absent in "md0", "./absent.img":
        lab.run("--query", absent, status=1)


@pytest.mark.needs_loop_devices
def test_examine_bitmap_agrees_with_mdadm(lab):
    array = lab.create("--bitmap=internal", journal=False)
    array.manage("--fail", array.members[1])
    array.write(DATA)
    array.stop()
    device = lab.loop_device(array.members[0])
    ours = lab.run("-X", device).stdout
    assert ours == lab.tool("mdadm", "-X", device).stdout
    assert "120 bits (chunks), 3 dirty" in ours


def test_examine_bitmap_without_one(lab):
    assert "no write-intent bitmap" in lab.run("-X", stopped(lab).members[0], status=1).stderr


def test_wait_clean(lab):
    array = lab.create(journal=False)
    array.write(DATA)
    lab.run("--wait-clean", "--scan")
    assert array.get("array_state") == "clean"
    lab.run("--wait-clean", "md9", status=1)


def test_add_spare_treats_a_former_member_as_new(lab):
    array = lab.create("--bitmap=internal", journal=False)
    data, member = array.fill(), array.members[1]
    array.manage("--fail", member, "--remove", member)
    superblock.write_at(member, 8 * MIB, b"only a full rebuild mends this")
    assert "re-added" not in array.manage("--add-spare", member).stderr
    assert array.mismatches() == 0
    assert (array.get("degraded"), array.read()) == ("0", data)


def test_run_starts_what_assemble_left(lab):
    array = stopped(lab)
    names = [device.name for device in array.devices[1:]]
    lab.run("--assemble", "md0", "--readonly", *names, status=1)
    for _ in range(2):
        lab.run("--run", "/dev/md0", cwd="/")
    assert (array.get("degraded"), array.get("array_state"), array.read(MIB)) == ("1", "readonly", DATA)
    array.stop()
    assert "md0 is not in" in lab.run("--run", "md0", configure(lab), status=1).stderr
    lab.run("-R", "md0", configure(lab, f"ARRAY md0 UUID={array.uuid}"))
    assert array.get("degraded") == "0"


@pytest.mark.parametrize("restart", [False, True])
def test_re_add_missing(lab, restart):
    stopped(lab, name="md1", journal=False)
    array = lab.create("--bitmap=internal", level=6, journal=False)
    array.manage("--fail", *array.members[:2], "--remove", "failed")
    array.write(DATA)
    config = lab.dir / "nothing.conf"
    config.write_text("DEVICE /nowhere")
    if restart:
        array.stop()
        lab.assemble(*array.members[2:])
    option = configure(lab) if restart else f"--config={config}"
    assert array.manage("--re-add", "missing", option).stderr.count("re-added") == 2
    assert array.mismatches() == 0
    assert (array.get("degraded"), array.read(MIB)) == ("0", DATA)
    assert array.manage("--re-add", "missing", option).stderr == ""


@pytest.mark.parametrize("kind", ["file", "export", pytest.param("disk", marks=pytest.mark.needs_loop_devices)])
def test_detached_means_only_what_is_gone(lab, kind):
    export = lab.flaky_disk("export")
    backing = lab.disk("backing.img")
    victim = {"file": backing, "export": export}.get(kind) or lab.loop_device(backing)
    others = lab.disks(4)
    array = lab.create(level=6, members=[victim, *others], journal=False)
    array.write(DATA)
    assert array.manage("--fail", "detached", "--remove", "detached").stderr == ""
    array.manage("--fail", others[0])
    if kind == "file":
        backing.unlink()
    elif kind == "export":
        export.process.kill()
        wait_for(lambda: export.process.poll() is not None)
    else:
        lab.disk("backing.img", 0)
        lab.tool("losetup", "--set-capacity", victim)
    array.manage("--fail", "detached", "--remove", "detached")
    assert sorted(device["path"] for device in array.detail()["devices"]) == [str(other) for other in others]
    assert array.read(MIB) == DATA


def test_scan_starts_arrays_that_are_not_listed(lab):
    stopped(lab, "--homehost=box", name="data")
    stopped(lab, "--homehost=box", "--name=data", name="twin", journal=False)
    stopped(lab, "--homehost=other", name="md0").members[0].unlink()
    ignored = stopped(lab, "--homehost=box", name="ignored")
    lines = f"HOMEHOST box\nARRAY <ignore> UUID={ignored.uuid}\n"
    assert "no arrays found" in lab.run("-As", configure(lab, lines + "AUTO -all"), status=1).stderr
    lab.run("-As", configure(lab, lines + "AUTO homehost -all"))
    assert running(lab) == ["data", "data_0"]
    lab.run("-As", configure(lab, lines))
    assert running(lab) == ["data", "data_0", "other:0"]
    assert Array(lab, "data").read(MIB) == DATA


@pytest.mark.parametrize(
    "text",
    [
        "ARRAY /dev/md0 UUID={uuid}\nARRAY /dev/md0 UUID={uuid}",
        "ARRAY /dev/md0 UUID=00000000:00000000:00000000:00000001\nARRAY /dev/md/0 UUID={uuid}",
        "ARRAY /dev/md0 UUID={uuid}\nARRAY /dev/md127 UUID={uuid}",
        "mdadm: metadata format 01.02 unknown, ignored.\nARRAY /dev/md0 UUID={uuid}",
        "INACTIVE-ARRAY /dev/md127 metadata=1.2\nARRAY /dev/md9\nARRAY UUID={uuid} /dev/md0",
        "ARRAY /dev/md0 level=raid5 num-devices=4 spares= metadata=1.2x UUID={uuid} UUID={uuid} (RAID) colour=red",
        "MAILADDR o'brien@example.org\nPROGRAM /bin/tell me\nARRAY /dev/md0 UUID={uuid}",
        "SYSFS name=/dev/md0 sync_speed_max=fast\nSYSFS nonsense\nARRAY /dev/md0 UUID={uuid}\0\0",
        "ARRAY /dev/md0 UUID=1234 name=box:0",
    ],
)
def test_what_mdadm_passes_over_does_not_stop_an_array(lab, text):
    array = stopped(lab, "--homehost=box")
    result = lab.run("--assemble", "--scan", configure(lab, text.format(uuid=array.uuid)))
    assert re.search(r"test\.conf:\d: ", result.stderr)
    assert running(lab) == ["md0"]
    assert array.read(MIB) == DATA


def test_a_mistake_for_one_array_leaves_the_others_alone(lab):
    array, other = stopped(lab), stopped(lab, name="md1")
    config = configure(lab, f"ARRAY md1 UUID={other.uuid} journal_mode=fast\nARRAY md0 UUID={array.uuid}")
    lab.run("--assemble", "md0", config)
    array.stop()
    assert "test.conf:2: " in lab.run("--assemble", "--scan", config, status=1).stderr
    assert running(lab) == ["md0"]


def test_a_line_of_ours_with_a_broken_uuid_does_not_leave_its_array_to_the_scan(lab):
    array = stopped(lab)
    config = configure(lab, f"ARRAY md0 UUID={array.uuid[:-1]} journal_mode=write-back")
    assert "nothing identifies" in lab.run("--assemble", "--scan", config, status=1).stderr
    assert running(lab) == []


@pytest.mark.parametrize("text", [" tls-pks=keys", "\ntls-psk=keys"])
def test_a_misspelt_tag_keeps_an_array_off_the_network(lab, text):
    config = configure(lab, f"ARRAY md0 UUID={stopped(lab).uuid}{text}")
    listen = f"--listen=127.0.0.1:{free_port()}"
    assert "understood in full" in lab.run("--assemble", "--scan", config, listen, status=1).stderr
    assert running(lab) == []


@pytest.mark.parametrize(
    ("operations", "missing"),
    [(["--fail", "d1.img", "--remove", "d1.img", "--add"], "the member of slot 1"), (["--add-journal"], "a journal")],
)
def test_a_list_of_devices_that_is_out_of_date_is_pointed_out(lab, operations, missing):
    array = lab.create()
    config = configure(lab, lab.run("--detail", "--scan").stdout)
    assert "next start will not find" in array.manage(*operations, lab.disk("new", 32 * MIB), config).stderr
    array.wait()
    array.stop()
    assert f"{missing} of md0 is not among its devices=" in lab.run("--assemble", "--scan", config).stderr


@pytest.mark.needs_loop_devices
def test_detail_gives_the_sectors_that_md_would_have(lab):
    array = lab.create(members=[lab.loop_device(disk) for disk in lab.disks(3)], journal=False)
    assert array.detail()["sector_bytes"] == 512
    assert "4096" not in re.search("mkfs.xfs.*", lab.run("--detail", "md0").stdout)[0]
    assert "nbd-client -b 512" in array.manage("--add", lab.loop_device(lab.disk("4kn.img"), 4096)).stderr
    assert array.detail()["sector_bytes"] == 4096
    detail = lab.run("--detail", "md0").stdout
    assert "nbd-client : -b 4096\n" in detail
    assert "mkfs.xfs : -d su=64k,sw=2 -s size=4096\n" in detail
