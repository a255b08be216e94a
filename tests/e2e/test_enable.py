"""--enable, --disable, --incremental and --device-wait, with a root folder of the test's own."""

import os
import subprocess

import pytest
from harness import AWKWARD, BIN, MIB, ROOT, TIMEOUT, Array, free_port, random_bytes

DATA = random_bytes(MIB)
UUID = "5f0c1a2b:7d3e4f60:8192a3b4:c5d6e7f8"
UNITS = "etc/systemd/system"


def put(lab, name, text):
    path = lab.dir / "root" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def files(lab):
    """The text or the target of everything in the root folder."""
    root = lab.dir / "root"
    paths = [path for path in root.rglob("*") if path.is_symlink() or path.is_file()]
    return {str(path.relative_to(root)): os.readlink(path) if path.is_symlink() else path.read_text() for path in paths}


def stopped_array(lab, **shape):
    array = lab.create(**shape)
    array.write(DATA)
    (lab.dir / "test.conf").write_text(lab.run("--detail", "--scan").stdout)
    array.stop()
    return array


def running(lab):
    return [path.parent.name for path in lab.run_dir.glob("*/pid")]


def test_disable_undoes_enable_and_both_can_be_repeated(lab):
    array = lab.create(f"--uuid={UUID}")
    theirs = lab.tool("mdadm", "--examine", "--brief", array.members[0]).stdout
    mdadm_conf = put(lab, "etc/mdadm/mdadm.conf", f"MAILADDR root\n{theirs}")
    mdadm_conf.chmod(0o600)
    more = put(lab, "etc/mdadm/mdadm.conf.d/more.conf", theirs)
    before = files(lab)

    assert lab.run("--enable", "/dev/md0").stdout.split()[:3] == ["/dev/nbdraid/md0", "/srv/md0", "auto"]
    heeded = [line for line in (mdadm_conf.read_text() + more.read_text()).splitlines() if line[0] != "#"]
    assert [line.split(" #")[0] for line in heeded] == ["MAILADDR root", f"ARRAY <ignore> UUID={UUID}"]
    assert mdadm_conf.stat().st_mode & 0o777 == 0o600
    enabled = files(lab)
    assert f"{UNITS}/local-fs.target.wants/nbdraid-disk@md0.service" in enabled
    lab.run("--enable", "md0")
    array.stop()
    lab.run("--enable", "md0")
    assert files(lab) == enabled

    for _ in range(2):
        lab.run("--disable", "md0")
        assert files(lab) == before


def test_the_line_keeps_listeners_and_leaves_settings_to_the_devices(lab):
    metrics = f"127.0.0.1:{free_port()}"
    array = lab.create(f"--metrics={metrics}", "--set=stripe_cache_size=512", members=lab.disks(3, prefix=AWKWARD))
    array.write(DATA)
    assert "_netdev" not in lab.run("--enable", "md0").stdout
    array.stop()
    lab.run("--assemble", "--scan", f"--config={lab.dir}/root/etc/nbdraid/nbdraid.conf.d")
    assert array.read(MIB) == DATA
    assert array.get("stripe_cache_size") != "512"
    assert f"metrics={metrics}" in lab.run("--detail", "--scan").stdout


def test_a_line_of_the_users_is_left_alone(lab):
    lab.create(f"--uuid={UUID}")
    text = f"ARRAY /dev/md0 UUID={UUID} journal_mode=write-back\n"
    put(lab, "etc/nbdraid/nbdraid.conf", text)
    for mode in ("--enable", "--disable"):
        lab.run(mode, "md0")
        assert [content for name, content in files(lab).items() if name.startswith("etc/nbdraid")] == [text]


def test_a_line_of_the_users_takes_the_place_of_ours(lab):
    lab.create(f"--uuid={UUID}")
    lab.run("--enable", "md0")
    put(lab, "etc/nbdraid/nbdraid.conf.d/z.conf", f"ARRAY /dev/md0 UUID={UUID} listen=192.0.2.1:10809\n")
    assert "_netdev" in lab.run("--enable", "md0").stdout
    assert [name for name in files(lab) if name.startswith("etc/nbdraid")] == ["etc/nbdraid/nbdraid.conf.d/z.conf"]


def test_two_arrays_of_one_name_are_not_guessed_between(lab):
    put(lab, "etc/nbdraid/nbdraid.conf", f"ARRAY /dev/md0 UUID={UUID}\nARRAY /dev/md0 UUID={'1' * 32}\n")
    assert "conf:2: another array is called md0" in lab.run("--enable", "md0", status=1).stderr


def test_a_line_of_mdadms_that_lists_its_devices_becomes_a_comment(lab):
    lab.create()
    lab.create(name="md1")
    others = f"ARRAY /dev/md1 devices={lab.dir}/md1-d*.img"
    mdadm_conf = put(lab, "etc/mdadm/mdadm.conf", f"ARRAY /dev/md0 devices={lab.dir}/d*.img\n{others}\n")
    lab.run("--enable", "md0")
    first, second, _ = mdadm_conf.read_text().splitlines()
    assert first.startswith("#") and second == others


@pytest.mark.parametrize("text", ["", "MAILADDR root\n"])
def test_a_linked_mdadm_conf_stays_a_link(lab, text):
    array = lab.create()
    target = put(lab, "etc/mdadm/real.conf", text)
    target.with_name("mdadm.conf").symlink_to(target)
    before = files(lab)
    lab.run("--enable", "md0")
    assert "<ignore>" in target.read_text()
    array.stop()
    lab.run("--disable", "md0")
    assert files(lab) == before


def test_an_array_that_is_disabled_while_it_runs_still_stops_after_its_mounts(lab):
    lab.create()
    lab.run("--enable", "md0")
    drop_in = "systemd/system/nbdraid-disk@md0.service.d/enabled.conf"
    order = files(lab)[f"etc/{drop_in}"]
    assert "Before=blockdev@dev-nbdraid-md0.target" in order
    lab.run("--disable", "md0")
    assert files(lab) == {f"run/{drop_in}": order}


@pytest.mark.needs_loop_devices
def test_a_volume_is_not_enabled_under_a_name_of_the_kernels(lab):
    disk, journal = (lab.loop_device(path) for path in lab.disks(2, 32 * MIB))
    lab.run("--build", "vol", disk)
    lab.run("vol", "--add-journal", journal)
    links = lab.dir / "root/dev/disk/by-id"
    links.mkdir(parents=True)
    for name, device in ("ata-data", disk), ("nvme-log", journal):
        before = files(lab)
        assert f"{device} may be another disk" in lab.run("--enable", "vol", status=1).stderr
        assert files(lab) == before
        (links / name).symlink_to(device)
    lab.run("--enable", "vol")
    config = lab.dir / "root/etc/nbdraid/nbdraid.conf.d/vol.enabled.conf"
    assert f"volume={links}/ata-data devices={links}/nvme-log" in config.read_text()
    Array(lab, "vol").write(DATA)
    lab.run("--enable", "vol")
    lab.run("--stop", "vol")
    lab.run("--assemble", "--scan", f"--config={config}")
    assert Array(lab, "vol").read(MIB) == DATA


def test_the_unit_waits_for_the_network_and_for_the_folders_of_files(lab):
    folder = lab.dir / f"100% {AWKWARD}"
    folder.mkdir()
    lab.create(name="my-données", members=[lab.flaky_disk("far"), *lab.disks(2, prefix=f"{folder}/d")], journal=False)
    assert "_netdev" in lab.run("--enable", "my-données", "--device-wait=7").stdout
    units = lab.dir / "root" / UNITS
    (link,) = (units / "remote-fs.target.wants").iterdir()
    template = (ROOT / "packaging/systemd/nbdraid-disk@.service").read_text()
    (units / "nbdraid-disk@.service").write_text(template.replace("=/usr/bin/", f"={BIN}/"))
    env = lab.env | {"SYSTEMD_UNIT_PATH": f"{units}:", "SYSTEMD_LOG_LEVEL": "debug"}
    dump = lab.tool("systemd-analyze", "verify", "--man=no", link.name, env=env).stdout
    device = lab.tool("systemd-escape", "--path", "/dev/nbdraid/my-données").stdout.strip()
    for fact in (f"RequiresMountsFor: {folder} ", "After: network-online.target", f"Before: blockdev@{device}.target"):
        assert fact in dump
    assert "DEVICE_WAIT=7" in dump


@pytest.mark.parametrize(
    "name, file, text, complaint",
    [
        ("md1", "etc/hostname", "box", "md1 is not running"),
        ("a b", "etc/hostname", "box", "udev cannot name"),
        ("md0", "etc/nbdraid/nbdraid.conf", f"ARRAY /dev/md0 UUID={'1' * 32}", "another array is called md0"),
        ("md0", "etc/nbdraid/nbdraid.conf", f"ARRAY /dev/md7 UUID={UUID}", "the array is called md7"),
        ("md0", f"{UNITS}/local-fs.target.wants", "not a folder", "cannot change"),
    ],
)
def test_a_refusal_changes_nothing(lab, name, file, text, complaint):
    lab.create(f"--uuid={UUID}")
    put(lab, "etc/mdadm/mdadm.conf", "MAILADDR root\n")
    put(lab, file, text)
    before = files(lab)
    assert complaint in lab.run("--enable", name, status=1).stderr
    assert files(lab) == before


def test_an_array_that_the_other_unit_starts_is_refused(lab):
    lab.create()
    wants = lab.dir / "root" / UNITS / "multi-user.target.wants"
    wants.mkdir(parents=True)
    (wants / "nbdraid@md0.service").symlink_to("/lib/systemd/system/nbdraid@.service")
    assert "nbdraid@md0.service already starts" in lab.run("--enable", "md0", status=1).stderr


def test_incremental_starts_the_array_with_its_last_device(lab):
    array = stopped_array(lab)
    for _ in range(2):
        for device in [*array.members, array.members[0]]:
            assert "still waits for" in lab.run("--incremental", "--config=test.conf", device.name).stderr
            assert running(lab) == []
        lab.run("-I", "--config=test.conf", array.journal)
        assert array.read(MIB) == DATA and array.get("degraded") == "0"
        assert "is running" in lab.run("-I", "--config=test.conf", array.members[0]).stderr
        array.stop()


def test_incremental_forgets_what_came_before_the_last_start(lab):
    array = stopped_array(lab)
    for device in array.members:
        lab.run("-I", "--config=test.conf", device)
    lab.assemble(*array.devices).stop()
    assert "still waits for" in lab.run("-I", "--config=test.conf", array.journal).stderr


def test_incremental_starts_degraded_only_when_told_or_when_it_was(lab):
    array = stopped_array(lab)
    array.members[0].unlink()
    for device in array.devices[1:]:
        lab.run("-I", "--config=test.conf", device)
    assert running(lab) == []
    lab.run("-I", "--config=test.conf", "--run", array.journal)
    array.write(DATA)
    array.stop()
    for device in array.devices[1:]:
        lab.run("-I", "--config=test.conf", device)
    assert array.get("degraded") == "1"


def test_incremental_is_for_enabled_arrays(lab):
    array = stopped_array(lab)
    put(lab, "etc/nbdraid/nbdraid.conf", (lab.dir / "test.conf").read_text())
    assert "an enabled array" in lab.run("-I", array.journal, status=1).stderr
    assert lab.run("-I", "--background", array.journal).stderr == ""
    lab.run("--enable", "md0")
    assert "still waits for" in lab.run("-I", array.journal).stderr
    lab.run("-I", lab.disk("blank.img"), status=1)


@pytest.mark.parametrize("late", [0, -1], ids=["member", "journal"])
def test_assembly_waits_for_a_late_device(lab, late):
    array = stopped_array(lab)
    away = array.devices[late].rename(lab.dir / "away")
    command = ["nbdraid", "--assemble", "--scan", "--config=test.conf", "--device-wait=3600"]
    assembly = lab.spawn(*command, stderr=subprocess.PIPE, text=True)
    assert "waiting up to 3600 s" in assembly.stderr.readline()
    away.rename(array.devices[late])
    assert assembly.wait(TIMEOUT) == 0
    lab.run("--detail", "--test", "md0")


def test_assembly_waits_once_for_a_missing_device(lab):
    array = stopped_array(lab)
    array.members[1].unlink()
    command = ["--assemble", "--scan", "--config=test.conf", "--device-wait=1"]
    assert "gave up waiting for the member of slot 1" in lab.run(*command).stderr
    array.write(DATA)
    array.stop()
    assert "waiting" not in lab.run(*command).stderr


@pytest.mark.parametrize("instance", ["my/data", "my-data", "/dev/md/my/data"])
def test_a_unit_starts_a_name_with_a_dash(lab, instance):
    stopped_array(lab, name="my-data")
    lab.run("--assemble", "--scan", "--config=test.conf", f"--from-unit={instance}")
    assert Array(lab, "my-data").read(MIB) == DATA
