"""Real boots and shutdowns, with systemd as process 1 in a guest, and the package installed.

Set NBDRAID_SLOW_TESTS=1 for more than one boot.
"""

import os
import re

import pytest
from harness import MIB, ROOT
from test_package import deb  # noqa: F401  It is a fixture.

pytestmark = pytest.mark.xdist_group("systemd")
slow = pytest.mark.skipif(not os.environ.get("NBDRAID_SLOW_TESTS"), reason="NBDRAID_SLOW_TESTS is not set")

PRELUDE = """
set -euxo pipefail
trap '(($? == 0)) || journalctl --boot --no-pager --lines=80' EXIT
# Makes an array with a file system, and gives it its line in fstab.
provide() {
  nbdraid --create "$1" --level=5 --raid-devices=3 --chunk=64 --assume-clean --attach "${@:2}"
  mkfs.ext4 -q "/dev/nbdraid/$1"
  mdadm --examine --brief "${@: -1}" >>/etc/mdadm/mdadm.conf  # As installing mdadm does.
  nbdraid --enable "$1" ${wait:+--device-wait=$wait} >>/etc/fstab
}
server() { cat /run/nbdraid/md0/pid; }
writes() { echo "$1" | dd of=/srv/md0/"$1" bs=4k conv=sync,fsync oflag=direct; }
"""
# A real one would take minutes here.
INSTALL = """
printf '#!/bin/sh\\necho "$@" >>/var/initramfs-updates\\n' >/usr/sbin/update-initramfs
chmod +x /usr/sbin/update-initramfs
dpkg --no-triggers --force-unsafe-io --install {deb}
udevadm control --reload
"""
SURVIVAL = """
mounted=$(systemctl show --value -p ActiveEnterTimestampMonotonic srv-md0.mount)
first=$(server)
kill -KILL $first
writes after-kill
second=$(server)
nbdraid --restart md0
writes after-restart
[[ $first != "$second" && $second != "$(server)" ]]
systemctl is-active nbdraid-disk@md0
[[ $(systemctl show --value -p ActiveEnterTimestampMonotonic srv-md0.mount) == "$mounted" ]]
"""


class Machine:
    def __init__(self, lab, package, kernel="6.1"):
        self.lab, self.kernel = lab, kernel
        self.install = INSTALL.format(deb=package)

    def boot(self, script, disks):
        """Returns the console."""
        (self.lab.dir / "script").write_text(PRELUDE + script)
        options = ["--kernel", self.kernel, "--systemd", "state.img", "--timeout", "1100"]
        options += [word for disk in disks for word in ("--disk", f"{disk},cache=unsafe")]
        self.lab.tool(ROOT / "scripts/linux-guest", *options, "script", timeout=1200)
        console = (self.lab.dir / "state.img.console").read_text(errors="replace")
        assert "ordering cycle" not in console.lower(), console
        return console

    def check_shutdown(self, disks, unsynced):
        """The array and its file system are clean, and have the file that nobody synced."""
        for disk in disks:
            assert re.search(r"State : clean", self.lab.run("--examine", disk).stdout)
        array = self.lab.assemble("--readonly", "--run", *disks)
        (self.lab.dir / "fs.img").write_bytes(array.read())
        array.stop()
        assert "needs_recovery" not in self.lab.tool("dumpe2fs", "-h", "fs.img").stdout
        self.lab.tool("e2fsck", "-fn", "fs.img")
        assert self.lab.tool("debugfs", "-R", f"cat {unsynced}", "fs.img").stdout == "kept\n"


def test_a_mount_outlives_the_server_and_is_clean_after_a_shutdown(lab, deb):
    machine, disks = Machine(lab, deb), lab.disks(4, 32 * MIB)
    script = f"""
        provide md0 --write-journal /dev/vdd /dev/vd[a-c]
        nbdraid --stop md0
        systemctl daemon-reload
        systemctl start nbdraid-disk@md0 srv-md0.mount
        {SURVIVAL}
        echo kept >/srv/md0/last
    """
    console = machine.boot(machine.install + script, disks)
    assert console.index("Unmounted srv-md0.mount") < console.index("Stopping nbdraid-disk@md0")
    machine.check_shutdown(disks, "last")


# Takes vdg from the kernel before udev sees it, and gives it back once its array waits for it.
LATE_DISK = """
cat >/usr/local/bin/late-disk <<'END'
#!/bin/bash
device=$(basename "$(realpath /sys/block/vdg/device)")
echo "$device" >/sys/bus/virtio/drivers/virtio_blk/unbind
systemd-notify --ready
until journalctl --boot | grep 'my-data: waiting up to'; do sleep 1; done
echo "$device" >/sys/bus/virtio/drivers/virtio_blk/bind
END
chmod +x /usr/local/bin/late-disk
cat >/etc/systemd/system/late-disk.service <<END
[Unit]
DefaultDependencies=no
Before=systemd-udev-trigger.service
[Service]
Type=notify
NotifyAccess=all
ExecStart=/usr/local/bin/late-disk
[Install]
WantedBy=sysinit.target
END
systemctl enable late-disk
"""
AFTER_BOOT = """
for name in md0 my-data md2; do
  mountpoint /srv/$name
  echo kept >/srv/$name/last
done
if grep ^md /proc/mdstat; then exit 1; fi
nbdraid --detail --test md0 my-data
[[ $(nbdraid --get md2 degraded) == 1 ]]
journalctl --boot -u 'nbdraid-disk@*' >/run/log.txt
grep 'my-data: waiting up to 600 s for the member of slot 2' /run/log.txt
grep 'md2: gave up waiting for the member of slot 2' /run/log.txt
if grep -e 'md0: waiting' -e 'is not among' /run/log.txt; then exit 1; fi
[[ -z $(systemctl --failed --plain --no-legend 'nbdraid*' 'srv-*' 'systemd-fsck*') ]]
"""
KILL_ALL = """
first=$(server)
systemctl kill --signal=KILL --kill-whom=main nbdraid-disk@md0  # That is the keeper.
while [[ $(server) == "$first" ]]; do sleep 1; done
writes after-killing-the-keeper
until systemctl is-active nbdraid-disk@md0; do sleep 1; done
systemctl kill --signal=KILL nbdraid-disk@md0
writes after-killing-the-unit
until systemctl is-active nbdraid-disk@md0; do sleep 1; done
[[ $(systemctl show --value -p ActiveEnterTimestampMonotonic srv-md0.mount) == "$mounted" ]]
"""
REPLUG = """
umount /srv/my-data
nbdraid --stop my-data
udevadm trigger --settle --action=change /dev/vd[e-g]
systemd-run --wait true  # Like any service, it pulls in local-fs.target.
if systemctl is-active nbdraid-disk@my-data; then exit 1; fi
udevadm trigger --settle --action=add /dev/vd[e-g]
until systemctl is-active nbdraid-disk@my-data; do sleep 1; done
mount /dev/nbdraid/my-data /mnt  # No unit orders this mount.
echo kept >/mnt/by-hand
"""
DISABLE = """
umount /srv/md0
nbdraid --stop md0
nbdraid --disable md0
udevadm trigger --settle --action=add /dev/vd[a-d]
if systemctl is-active nbdraid-disk@md0; then exit 1; fi
grep '^md.*vda' /proc/mdstat
nbdraid --disable md2  # It is mounted.
echo kept >/srv/md2/disabled
[[ $(grep -c -e '-u -k all' /var/initramfs-updates) == 5 ]]
"""


@slow
@pytest.mark.parametrize("kernel", ["6.1", "6.12"])
def test_boots_with_a_whole_array_a_late_disk_and_a_missing_one(lab, deb, kernel):
    machine, disks = Machine(lab, deb, kernel), lab.disks(10, 32 * MIB)
    script = """
        provide md0 --write-journal /dev/vdd /dev/vd[a-c]
        wait=600 provide my-data /dev/vd[e-g]
        wait=5 provide md2 /dev/vd[h-j]
    """
    machine.boot(machine.install + script + LATE_DISK, disks)
    machine.boot(AFTER_BOOT + SURVIVAL + KILL_ALL + REPLUG + "systemctl disable late-disk", disks[:9])
    machine.check_shutdown(disks[:4], "last")
    machine.check_shutdown(disks[4:7], "by-hand")
    machine.check_shutdown(disks[7:9], "last")
    console = machine.boot(DISABLE, disks[:9])
    assert console.index("Unmounted srv-md2.mount") < console.index("Stopping nbdraid-disk@md2")
    machine.check_shutdown(disks[7:9], "disabled")


@slow
def test_the_set_up_of_release_0_1_still_boots(lab, deb):
    machine, disks = Machine(lab, deb), lab.disks(3, 32 * MIB)
    script = """
        cp /run/job/root/sbin/nbd-client /usr/sbin
        cp /run/job/root/lib/systemd/system/nbd@.service /lib/systemd/system
        nbdraid --create md0 --level=5 --raid-devices=3 --assume-clean --attach /dev/vd[a-c]
        mkfs.ext4 -q /dev/nbdraid/md0
        nbdraid --detach md0
        nbdraid --detail --scan >>/etc/nbdraid/nbdraid.conf
        echo "ARRAY <ignore> $(grep -o 'UUID=[^ ]*' /etc/nbdraid/nbdraid.conf | tail -1)" >>/etc/mdadm/mdadm.conf
        systemctl enable nbdraid@md0 remote-fs.target  # Debian enables the latter, but the guest does not.
        mkdir -p /etc/modules-load.d /etc/systemd/system/nbd@nbd0.service.d
        echo nbd >/etc/modules-load.d/nbd.conf
        echo 'nbd0 /run/nbdraid/md0/nbd.sock md0 unix' >/etc/nbdtab
        echo '/dev/nbd0 /srv/data ext4 _netdev,nofail,x-systemd.requires=nbd@nbd0.service 0 0' >/etc/fstab
        printf '[Unit]\\nRequires=nbdraid@md0.service\\nAfter=nbdraid@md0.service\\n' \\
          >/etc/systemd/system/nbd@nbd0.service.d/override.conf
    """
    machine.boot(machine.install + script, disks)
    machine.boot("until mountpoint /srv/data; do sleep 1; done; echo kept >/srv/data/last", disks)
    machine.check_shutdown(disks, "last")
