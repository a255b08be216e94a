"""Linux's own NBD client, in a guest. Set NBDRAID_SLOW_TESTS=1 for more than one short case."""

import os

import pytest
from harness import BIN, MIB, ROOT

slow = pytest.mark.skipif(not os.environ.get("NBDRAID_SLOW_TESTS"), reason="NBDRAID_SLOW_TESTS is not set")

UNIX = "-unix /run/nbdraid/md0/nbd.sock"
TCP = "127.0.0.1 10809"
CHECK = {"ext4": "e2fsck -fn", "xfs": "xfs_repair -n"}
PRELUDE = f"""
set -euxo pipefail
PATH={BIN}:$PATH
modprobe -a ext4 xfs
create() {{
  nbdraid --create md0 -l5 -n4 --chunk=64 --assume-clean --write-journal /dev/vde /dev/vd[a-d] "$@"
}}
"""


class Guest:
    """Has four members and a journal, which last from one boot to the next."""

    def __init__(self, lab, member_size):
        self.lab = lab
        self.disks = [*lab.disks(4, member_size), lab.disk("j.img", 32 * MIB)]

    def run(self, script, *options):
        (self.lab.dir / "script").write_text(PRELUDE + script)
        disks = [word for disk in self.disks for word in ("--disk", disk)]
        return self.lab.tool(ROOT / "scripts/linux-guest", *options, *disks, "script", timeout=1200).stdout


@pytest.mark.parametrize(
    "file_system, address, connections, mode",
    [
        ("ext4", UNIX, 4, "write-back"),
        pytest.param("ext4", TCP, 1, "write-through", marks=slow),
        pytest.param("xfs", UNIX, 1, "write-through", marks=slow),
        pytest.param("xfs", TCP, 4, "write-back", marks=slow),
    ],
)
def test_synced_files_survive_a_power_cut_and_a_lost_member(lab, file_system, address, connections, mode):
    guest = Guest(lab, 128 * MIB)
    attach = f"nbd-client {address} -N md0 -C {connections} /dev/nbd0"
    guest.run(f"""
        create --listen=10809 --set journal_mode={mode}
        {attach}
        mkfs.{file_system} -q /dev/nbd0
        mount /dev/nbd0 /mnt
        cp -r {ROOT}/testdata/md-images /mnt/files
        fstrim /mnt
        sync -f /mnt
        dd if=/dev/urandom of=/mnt/unfinished bs=20k oflag=direct &
        until [[ -s /mnt/unfinished ]]; do sleep 0.1; done
        power-cut
    """)
    guest.run(f"""
        nbdraid --assemble md0 --run --listen=10809 /dev/vd[b-e]
        {attach}
        mount /dev/nbd0 /mnt
        diff -r {ROOT}/testdata/md-images /mnt/files
        umount /mnt
        {CHECK[file_system]} /dev/nbd0
        nbd-client -d /dev/nbd0
        nbdraid --stop md0
    """)


@slow
def test_writing_more_than_memory_does_not_deadlock(lab):
    script = """
        create --set journal_mode=write-back
        grep -E 'VmLck:\\s+[1-9]' /proc/$(cat /run/nbdraid/md0/pid)/status
        nbd-client -unix /run/nbdraid/md0/nbd.sock -N md0 /dev/nbd0
        mkfs.ext4 -q /dev/nbd0
        mount /dev/nbd0 /mnt
        echo 90 | tee /proc/sys/vm/dirty_ratio /proc/sys/vm/dirty_background_ratio
        lines() { head -c 768M <(yes 0123456789abcdefghijklmnopqrstuvwxyz); }
        lines >/mnt/big
        sync -f /mnt
        lines | cmp - /mnt/big
        umount /mnt
        nbd-client -d /dev/nbd0
        nbdraid --stop md0
    """
    Guest(lab, 320 * MIB).run(script, "--memory", "512", "--timeout", "1100")


@slow
def test_persist_does_not_outlast_a_restart_and_attaching_again_does(lab):
    Guest(lab, 16 * MIB).run(f"""
        create --listen=10809
        reads() {{ dd if=$1 bs=4k count=1 iflag=direct | grep -aq hello; }}
        for options in "{TCP} /dev/nbd0" "{UNIX} -nonetlink /dev/nbd1"; do
          device=${{options##* }}
          nbd-client -N md0 -persist $options
          until (($(blockdev --getsize64 $device) > 0)); do sleep 0.1; done
          echo hello | dd of=$device bs=4k conv=sync,fsync oflag=direct
          nbdraid --stop md0
          nbdraid --assemble md0 --listen=10809 /dev/vd[a-e]
          while pgrep nbd-client; do sleep 0.1; done  # Nothing is left to reconnect.
          if reads $device; then exit 1; fi
          nbd-client -d $device
          until nbd-client -N md0 {UNIX} $device; do sleep 0.1; done
          reads $device
          nbd-client -d $device
        done
    """)
