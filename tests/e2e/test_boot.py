"""The configuration file, and what the systemd units run."""

import re
import shlex
import socket

import nbd
import pytest
from harness import MIB, ROOT, TIMEOUT, Array, free_port, random_bytes

DATA = random_bytes(MIB)


def stopped_array(lab, *options, **shape):
    """Returns an array that holds DATA, and its line for the configuration file."""
    array = lab.create(*options, **shape)
    array.write(DATA)
    line = lab.run("--detail", "--scan").stdout
    array.stop()
    return array, line


def configure(lab, content):
    path = lab.dir / "test.conf"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return f"--config={path}"


def unit_command(unit):
    text = (ROOT / "packaging/systemd" / unit).read_text()
    return shlex.split(re.search(r"^ExecStart=/usr/bin/(.*)", text, re.M)[1].replace("%I", "md0"))


def test_scan_reads_back_devices_listeners_and_settings(lab):
    port = free_port()
    members = [lab.disk(name) for name in ("a b", "c,d", "e*'\"", "#f")]
    array, line = stopped_array(lab, f"--listen=127.0.0.1:{port}", "--set=journal_mode=write-back", members=members)
    lab.run("--assemble", "--scan", configure(lab, line), cwd="/")
    assert array.get("journal_mode") == "write-through [write-back]"
    assert array.get("degraded") == "0"
    client = nbd.NBD()
    client.connect_tcp("127.0.0.1", str(port))
    assert client.pread(MIB, 0) == DATA
    client.shutdown()
    assert lab.run("--detail", "--scan").stdout == line


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_mdadm_wrote_and_windows_saved(lab, encoding):
    array, _ = stopped_array(lab)
    other = lab.disks(3, prefix="other")
    lab.create(name="md1", members=other, journal=False).stop()
    theirs = lab.tool("mdadm", "--examine", "--brief", array.members[0]).stdout
    identity = re.search(r"metadata=.*", theirs)[0]
    text = f"""# mdadm.conf
device {lab.dir}/*.img
HOMEHOST <system>
Array /dev/md/0
\t{identity}  # the data
ARRAY /dev/md2 level=raid1 UUID=00000000:00000000:00000000:00000001
"""
    lab.run("--assemble", "--scan", configure(lab, text.replace("\n", "\r\n").encode(encoding)))
    assert array.read(MIB) == DATA
    assert [path.parent.name for path in lab.run_dir.glob("*/pid")] == ["md0"]


def test_a_mistake_names_its_line_and_starts_nothing(lab):
    array, line = stopped_array(lab)
    result = lab.run("--assemble", "--scan", configure(lab, f"{line}\n  journal_mode=fast\n"), status=1)
    assert f"{lab.dir}/test.conf:3: " in result.stderr
    assert not array.socket.exists()


def test_a_wrong_name_is_not_blamed_on_the_uuid(lab):
    _, line = stopped_array(lab, "--homehost=box")
    result = lab.run("--assemble", "--scan", configure(lab, line.replace("box:0", "box:9")), status=1)
    assert re.search(r"test.conf:1: .* is named box:0, not box:9", result.stderr)


def test_the_manuals_line_is_accepted(lab):
    (example,) = re.findall(r"```\n(ARRAY /dev/md0.*?)```", (ROOT / "docs/install.md").read_text(), re.S)
    array, _ = stopped_array(lab, "--uuid", re.search(r"UUID=(\S+)", example)[1])
    example = example.replace("9633", str(free_port()))
    lab.run("--assemble", "--scan", configure(lab, f"DEVICE *.img\n{example}"))
    assert array.get("stripe_cache_size") == "4096"


def test_a_volume_comes_back_with_its_journal(lab):
    lab.run("--build", "vol", lab.disk("volume.img"))
    volume = Array(lab, "vol")
    volume.manage("--add-journal", lab.disk("j.img", 32 * MIB))
    volume.set("journal_mode", "write-back")
    volume.write(DATA[:4096])
    line = lab.run("--detail", "--scan").stdout
    volume.kill()
    lab.run("--assemble", "--scan", configure(lab, line))
    assert volume.read(4096) == DATA[:4096]


def test_the_service_reports_readiness_starts_degraded_and_stops(lab):
    array, line = stopped_array(lab)
    array.members[2].unlink()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(lab.dir / "notify"))
        systemd.settimeout(TIMEOUT)
        env = lab.env | {"NOTIFY_SOCKET": str(lab.dir / "notify")}
        service = lab.spawn(*unit_command("nbdraid@.service"), "--device-wait=1", configure(lab, line), env=env)
        while b"READY=1" not in systemd.recv(4096):
            pass
        assert array.pid == service.pid
        assert array.read(MIB) == DATA
        service.terminate()
        assert service.wait(TIMEOUT) == 0


def test_the_scrub_service_checks_every_array(lab):
    scrub = unit_command("nbdraid-scrub.service")
    lab.tool(*scrub)
    arrays = [lab.create(name=name) for name in ("md0", "md1")]
    lab.tool(*scrub)
    assert [array.get("last_sync_action") for array in arrays] == ["check", "check"]
