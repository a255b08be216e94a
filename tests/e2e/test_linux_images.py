"""Arrays that Linux wrote, some cut off by a power failure, read back right."""

import hashlib
import itertools
import json

import pytest
from harness import MD_IMAGES, digests

IMAGES = sorted(path.name.removesuffix(".tar.xz") for path in MD_IMAGES.glob("*.tar.xz"))


def content_hash(array):
    return hashlib.sha256(array.read()).hexdigest()


def copies(lab, paths):
    lab.tool("cp", "--sparse=always", *paths, lab.dir)
    return [lab.dir / path.name for path in paths]


def test_all_images_are_present():
    assert len(IMAGES) == 8


@pytest.mark.parametrize("name", IMAGES)
def test_reads_back_with_every_allowed_loss(lab, name):
    members, journal, expected = lab.md_image(name)
    for lost in range(3 if expected["level"] == 6 else 2):
        for kept in itertools.combinations(members, len(members) - lost):
            devices = copies(lab, [*kept, *([journal] if journal else [])])
            array = lab.assemble("--run", *reversed(devices))
            assert array.get("degraded") == str(lost)
            assert content_hash(array) == expected["sha256"], kept
            array.stop()


@pytest.mark.parametrize("name", IMAGES)
def test_examine_finds_the_unused_space_that_mdadm_does(lab, name):
    member = lab.md_image(name)[0][0]
    (line,) = (line for line in lab.tool("mdadm", "--examine", member).stdout.splitlines() if "Unused" in line)
    assert line in lab.run("--examine", member).stdout.splitlines()


@pytest.mark.parametrize("name", ["raid5-write-hole", "raid6-write-back-cut-wrapped"])
def test_recovery_leaves_the_members_whole_by_themselves(lab, name):
    members, journal, expected = lab.md_image(name)
    lab.assemble(journal, *members).stop()
    report = json.loads(lab.run("--examine-journal", "--json", journal).stdout)
    assert (report["rows_with_parity"], report["data_only_rows"]) == (0, 0)
    array = lab.assemble("--force", *members)
    assert content_hash(array) == expected["sha256"]
    array.wait()
    assert array.get("mismatch_cnt") == "0"


@pytest.mark.parametrize("name", ["raid5-write-back-cut", "raid6-write-hole"])
def test_read_only_assembly_shows_the_journal_and_writes_nothing(lab, name):
    members, journal, expected = lab.md_image(name)
    devices = [journal, *members[1:]]
    before = digests(devices)
    report = json.loads(lab.run("--examine-journal", "--json", journal).stdout)
    assert report["rows_with_parity"] + report["data_only_rows"] > 0
    assert "rows as they are" in lab.run("--examine-journal", journal).stdout
    array = lab.assemble("--readonly", "--run", *devices)
    assert array.get("array_state") == "readonly"
    assert content_hash(array) == expected["sha256"]
    array.stop()
    assert digests(devices) == before


def test_read_only_assembly_can_become_writable(lab):
    members, journal, expected = lab.md_image("raid5-write-back-cut")
    array = lab.assemble("--readonly", journal, *members)
    lab.run("--readwrite", "md0")
    assert content_hash(array) == expected["sha256"]
    data = array.fill()
    array.stop()
    assert lab.assemble("--run", journal, *members[1:]).read() == data


@pytest.mark.parametrize("name", ["raid4-plain", "raid5-bitmap"])
def test_journal_can_be_added_to_an_array_that_had_none(lab, name):
    members, _, expected = lab.md_image(name)
    array = lab.assemble(*members)
    journal = lab.disk("j.img", 32 << 20)
    array.manage("--add-journal", journal)
    assert array.get("consistency_policy") == "journal"
    assert content_hash(array) == expected["sha256"]
    array.set("journal_mode", "write-back")
    data = array.fill()
    array.kill()
    assert "Feature Map : 0x200" in lab.tool("mdadm", "--examine", members[0]).stdout
    assert lab.assemble("--run", journal, *members[1:]).read() == data
