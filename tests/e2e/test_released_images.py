"""What any released version wrote, clean or cut off, this one must open."""

import hashlib
import json
import tarfile

import pytest
from harness import MIB, ROOT, Array, random_bytes

RELEASED = ROOT / "testdata/released"
IMAGES = sorted(str(path.relative_to(RELEASED)) for path in RELEASED.glob("*/*.tar.xz"))


def start(lab, image, degraded=False):
    with tarfile.open(RELEASED / image) as archive:
        archive.extractall(lab.dir)
    expected = json.loads((lab.dir / "expected.json").read_text())
    members = sorted(lab.dir.glob("d?.img"))
    others = sorted(set(lab.dir.glob("*.img")) - set(members))
    lab.run(*expected["start"], *members[degraded * expected["members_to_spare"] :], *others)
    return Array(lab, "md0")


def assert_content(array):
    expected = json.loads((array.lab.dir / "expected.json").read_text())
    assert hashlib.sha256(array.read()).hexdigest() == expected["sha256"]


def test_this_version_has_its_images(lab):
    assert list((RELEASED / lab.run("--version").stdout.split()[-1]).glob("*.tar.xz"))


@pytest.mark.parametrize("image", IMAGES)
def test_opens_whole_and_takes_writes(lab, image):
    array = start(lab, image)
    assert_content(array)
    data = random_bytes(MIB)
    array.write(data)
    assert array.read(MIB) == data
    if "volume" not in image:
        assert array.mismatches() == 0


@pytest.mark.parametrize("image", [image for image in IMAGES if "volume" not in image and "bitmap-cut" not in image])
def test_opens_degraded(lab, image):
    array = start(lab, image, degraded=True)
    assert array.get("degraded") != "0"
    assert_content(array)


@pytest.mark.parametrize("image", [image for image in IMAGES if "cache-clean" in image])
def test_a_cache_that_was_stopped_is_still_warm(lab, image):
    array = start(lab, image)
    with array.connect() as client:
        for offset in range(0, 2 * MIB, MIB // 8):
            client.pread(4096, offset)
    assert int(array.get("cache/stats_total/cache_hits")) > 0
