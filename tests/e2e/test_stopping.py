"""A stop that waits for a hung device."""

import signal

from harness import BIN, MIB, TIMEOUT, random_bytes, wait_for


def test_fail_frees_a_stop_that_waits_for_the_device(lab):
    hung = lab.flaky_disk("hung", 4 * MIB)
    others = lab.disks(2, 4 * MIB)
    options = ["--timeout=0", "--set=journal_mode=write-back", "--set=writeback_running=0"]
    array = lab.create(*options, members=[hung, *others])
    data = random_bytes(68 * 1024)
    array.write(data)
    hung.process.send_signal(signal.SIGSTOP)
    stop = lab.spawn(BIN / "nbdraid", "--stop", "md0")
    wait_for(lambda: "is stopping" in array.set("sync_speed_min", 1000, status=None).stderr)
    array.manage("--fail", hung)
    assert stop.wait(TIMEOUT) == 0
    assert lab.assemble("--run", array.journal, *others).read(len(data)) == data
