"""Outside NBD clients use an array. libnbd's C API drives it in fio, nbdinfo and nbdcopy."""

import errno
import json

import nbd
import pytest
from harness import KIB, MIB, random_bytes, wait_for

GIB = 1024 * MIB
STRIPE = 3 * 64 * KIB
MODES = ["write-through", "write-back"]


def lenient_client(array):
    """A client that sends what libnbd would refuse to."""
    client = nbd.NBD()
    client.set_strict_mode(0)
    client.connect_uri(array.uri)
    return client


def error_of(call, *arguments):
    with pytest.raises(nbd.Error) as caught:
        call(*arguments)
    return caught.value.errnum


def allocated(paths):
    return sum(path.stat().st_blocks * 512 for path in paths)


def test_nbdinfo_sees_every_feature(lab):
    array = lab.create()
    (export,) = json.loads(lab.tool("nbdinfo", "--list", "--json", array.uri).stdout)["exports"]
    assert export["export-name"] == "md0"
    assert export["contexts"] == ["base:allocation"]
    for feature in ("cache", "df", "fast_zero", "flush", "fua", "multi_conn", "trim", "zero"):
        assert export[f"can_{feature}"], feature
    assert [export[f"block_size_{kind}"] for kind in ("minimum", "preferred", "maximum")] == [1, 64 * KIB, 32 * MIB]


def test_a_client_from_before_fixed_newstyle_is_served(lab):
    array = lab.create()
    client = nbd.NBD()
    client.set_handshake_flags(0)
    client.connect_unix(str(array.socket))
    client.pwrite(b"old", 1)
    assert client.pread(5, 0) == b"\0old\0"


@pytest.mark.parametrize("options", [[], ["--buffered"]])
def test_nbdcopy_and_qemu_img_copy_a_sparse_image_both_ways(lab, options):
    array = lab.create(*options)
    size = len(array.fill())
    image = lab.disk("in.img", size)
    with open(image, "r+b") as file:
        for at in (0, 5 * MIB + 17, size - MIB):
            file.seek(at)
            file.write(random_bytes(MIB, at))
    lab.tool("nbdcopy", "--flush", image, array.uri)
    lab.tool("qemu-img", "compare", "-f", "raw", "-F", "raw", image, array.uri)
    array.fill(seed=2)
    lab.tool("qemu-img", "convert", "-n", "-W", "-f", "raw", "-O", "raw", image, array.uri)
    lab.tool("nbdcopy", array.uri, "out.img")
    assert (lab.dir / "out.img").read_bytes() == image.read_bytes()
    assert array.mismatches() == 0


@pytest.mark.parametrize("options", [[], ["--buffered"]])
def test_what_is_read_counts_once(lab, options):
    array = lab.create(*options, journal=False)
    data = array.fill()

    def counts():
        from_members = sum(int(array.get(f"dev-d{slot}.img/bytes_read")) for slot in range(4))
        return 4 * KIB * int(array.get("stats/read_blocks")), from_members

    before = counts()
    assert array.read() == data
    assert counts() == (before[0] + len(data), before[1] + len(data))


@pytest.mark.parametrize("mode", MODES)
def test_qemu_io_writes_zeroes_and_discards(lab, mode):
    array = lab.create("--set", f"journal_mode={mode}")
    script = ["write -P 7 0 4M", "write -f -P 9 333 1000", "write -z -u 100001 1M", "write -z 2M 70000"]
    script += ["discard 3M 512k", "flush", "read -P 7 0 333", "read -P 9 333 1000", "read -P 0 100001 1M"]
    script += ["read -P 7 1148577 1000", "read -P 0 2M 70000", "read -P 7 3584k 512k"]
    lab.tool("qemu-io", "-f", "raw", "-d", "unmap", *(f"--cmd={line}" for line in script), array.uri)
    assert array.mismatches() == 0


def test_fio_verifies_over_several_connections(lab):
    array = lab.create()
    job = "--name=a --ioengine=nbd --rw=randwrite --bsrange=512-128k --iodepth=16 --verify=crc32c --randseed=1"
    lab.tool("fio", *job.split(), f"--uri={array.uri}", "--numjobs=4", "--size=4m", "--offset_increment=4m")
    assert array.mismatches() == 0


def test_errors_are_those_of_the_specification(lab):
    array = lab.create()
    client = lenient_client(array)
    size = client.get_size()
    assert error_of(client.pread, 2, size - 1) == errno.EINVAL
    assert error_of(client.pread, 2, 2**64 - 1) == errno.EINVAL
    assert error_of(client.pwrite, b"ab", size - 1) == errno.ENOSPC
    assert error_of(client.zero, 2, size - 1) == errno.ENOSPC
    assert error_of(client.trim, 2, size - 1) == errno.EINVAL
    lab.run("--readonly", "md0")
    assert error_of(client.pwrite, b"ab", 0) == errno.EPERM
    assert lenient_client(array).is_read_only()
    lab.run("--readwrite", "md0")
    client.pwrite(b"ab", size - 2)
    client.cache(MIB, 0)
    assert client.pread(3, size - 3) == b"\0ab"


@pytest.mark.parametrize("options", [[], ["--buffered"]])
def test_the_largest_request_at_an_odd_offset(lab, options):
    data = random_bytes(32 * MIB)
    with lab.create(*options).connect() as client:
        client.pwrite(data, 12345)
        assert client.pread(len(data), 12345) == data


@pytest.mark.parametrize("mode", MODES)
def test_the_longest_trim_and_zero(lab, mode):
    array = lab.create("--set", f"journal_mode={mode}", size=2 * GIB)
    longest = 2**32 - 1
    client = lenient_client(array)
    for clear in (client.trim, client.zero):
        for at in (0, 3 * GIB, longest):
            client.pwrite(b"ab", at)
        clear(longest, 1)
        assert client.pread(1, 0) + client.pread(1, longest + 1) == b"ab"
        assert client.pread(2, 3 * GIB) == b"\0\0"
    assert client.pread(1, 1) + client.pread(1, longest) == b"\0\0"
    assert allocated(array.members) < 16 * MIB


@pytest.mark.parametrize("mode", MODES)
def test_zeroing_shrinks_members_and_old_data_never_returns(lab, mode):
    array = lab.create("--set", f"journal_mode={mode}")
    expected = bytearray(array.fill())
    start, length = STRIPE + 1000, 100 * STRIPE
    with array.connect() as client:
        client.zero(length, start, nbd.CMD_FLAG_NO_HOLE)
        client.flush()
        before = allocated(array.members)
        assert before > len(expected)
        client.pwrite(b"logged", 5 * STRIPE)
        client.zero(length, start, nbd.CMD_FLAG_FUA)
    assert before - allocated(array.members) > length
    expected[start : start + length] = bytes(length)
    array.kill()
    assert lab.assemble("--run", *array.devices[1:]).read() == expected


def test_a_fast_zero_succeeds_or_changes_nothing(lab):
    array = lab.create()
    expected = bytearray(array.fill())
    with array.connect() as client:
        client.zero(8 * STRIPE, 0, nbd.CMD_FLAG_FAST_ZERO)
        expected[: 8 * STRIPE] = bytes(8 * STRIPE)
        try:
            client.zero(5000, 9 * STRIPE + 1, nbd.CMD_FLAG_FAST_ZERO)
            expected[9 * STRIPE + 1 : 9 * STRIPE + 5001] = bytes(5000)
        except nbd.Error as error:
            assert error.errnum == errno.ENOTSUP
    assert array.read() == expected


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("degraded", [False, True])
def test_block_status_calls_only_zeros_zero(lab, mode, degraded):
    array = lab.create("--set", f"journal_mode={mode}")
    if degraded:
        array.manage("--fail", array.members[0])
    for at in range(0, 30 * MIB, 3 * MIB + 64 * KIB + 1):
        array.write(b"data", at, flush=False)
    extents = json.loads(lab.tool("nbdinfo", "--map", "--json", array.uri).stdout)
    content = array.read()
    assert sum(extent["length"] for extent in extents) == len(content)
    empty = [(extent["offset"], extent["length"]) for extent in extents if extent["type"] != 0]
    assert all(content[at : at + length] == bytes(length) for at, length in empty)
    assert degraded or sum(length for _, length in empty) > len(content) // 2


def test_a_flush_on_one_connection_covers_writes_on_another(lab):
    log = lab.dir / "journal.log"
    journal, _ = lab.nbdkit("j", "--filter=log", "memory", "32M", f"logfile={log}")
    array = lab.create("--set", "journal_mode=write-back", journal=journal)
    with array.connect() as writer, array.connect() as flusher:
        writer.pwrite(b"x" * 4096, 0)
        flusher.flush()
        commands = [line for line in log.read_text().splitlines() if " Write " in line or " Flush " in line]
    assert " Flush " in commands[-1] or "fua=1" in commands[-1]


def test_stop_answers_what_is_in_flight_and_says_whom_it_closed(lab):
    slow, _ = lab.nbdkit("j", "--filter=delay", "memory", "32M", "delay-write=200ms")
    array = lab.create(journal=slow)
    data = random_bytes(64 * 512)
    busy, idle = lenient_client(array), lenient_client(array)
    answers = []
    for at in range(0, len(data), 512):
        piece = nbd.Buffer.from_bytearray(bytearray(data[at : at + 512]))
        busy.aio_pwrite(piece, at, lambda error: answers.append(error.value) or 1)
    assert not busy.aio_get_direction() & nbd.AIO_DIRECTION_WRITE
    stopped = array.stop()
    assert "2 client" in stopped.stdout + stopped.stderr
    wait_for(lambda: len(answers) == 64 or busy.poll(0) < 0)
    assert answers == [0] * 64
    assert error_of(idle.flush) in (errno.ENOTCONN, errno.EPIPE)
    assert lab.assemble(*array.devices).read(len(data)) == data
