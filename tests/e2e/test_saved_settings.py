"""Settings that the devices keep: --set --save and --forget."""

import pytest
from harness import MIB, digests


def save(array, *assignments, **options):
    return array.lab.run("--set", array.name, "--save", *assignments, **options)


@pytest.mark.parametrize("metadata", ["1.0", "1.1", "1.2"])
def test_they_outlive_a_kill_until_they_are_forgotten(lab, metadata):
    array = lab.create(f"--metadata={metadata}")
    data = array.fill()
    save(array, "journal_mode=write-back", "md/stripe_cache_size=300", "cache/sequential_cutoff=1M")
    array.set("writeback_jobs", 7)
    assert array.get("stripe_cache_size") == "300"
    array.kill()

    again = lab.assemble(*array.devices)
    assert again.get("saved_settings").splitlines() == [
        "cache/sequential_cutoff=1M",
        "journal_mode=write-back",
        "stripe_cache_size=300",
    ]
    assert again.get("journal_mode") == "write-through [write-back]"
    assert again.get("cache/sequential_cutoff") == "1.0M"
    assert again.get("writeback_jobs") == "1024"
    assert "stripe_cache_size" not in lab.run("--detail", "--brief", "md0").stdout
    lab.run("--set", "md0", "--forget", "stripe_cache_size")
    assert again.get("stripe_cache_size") == "300"
    again.stop()

    again = lab.assemble(*array.devices)
    assert again.get("stripe_cache_size") == "1024"
    assert again.get("journal_mode") == "write-through [write-back]"
    assert again.read() == data


def test_the_command_line_and_the_configuration_override_them(lab):
    array = lab.create()
    save(array, "stripe_cache_size=300", "writeback_jobs=7")
    config = lab.dir / "nbdraid.conf"
    config.write_text(lab.run("--detail", "--brief", "md0").stdout + " writeback_jobs=9\n")
    array.stop()
    again = lab.assemble("--config", config, "--set", "stripe_cache_size=200")
    assert (again.get("stripe_cache_size"), again.get("writeback_jobs")) == ("200", "9")
    again.stop()
    again = lab.assemble(*array.devices)
    assert (again.get("stripe_cache_size"), again.get("writeback_jobs")) == ("300", "7")


def test_they_move_to_new_disks(lab):
    array = lab.create(members=2, journal=False)
    save(array, "stripe_cache_size=300")
    new = lab.disk("new.img")
    array.manage("--fail", array.members[0], "--remove", array.members[0], "--add", new)
    array.wait()
    array.stop()
    assert lab.assemble(new, "--run").get("stripe_cache_size") == "300"


def test_one_that_no_longer_suits_is_left_out_with_a_warning(lab):
    array = lab.create()
    save(array, "journal_mode=write-back", "stripe_cache_size=300")
    array.manage("--remove", array.journal)
    array.stop()
    assert "journal_mode is left out" in lab.run("--assemble", "md0", *array.members).stderr
    assert array.get("journal_mode") == "[write-through] write-back"
    assert array.get("stripe_cache_size") == "300"


def test_a_new_array_on_the_same_disks_has_none(lab):
    array = lab.create()
    save(array, "stripe_cache_size=300")
    array.stop()
    lab.create("--run", members=array.members, journal=array.journal).stop()
    assert lab.assemble(*array.devices).get("saved_settings") == ""


def test_a_refusal_changes_nothing(lab):
    array = lab.create(journal=False)
    before = digests(array.devices)
    for bad, cause in {
        "journal_mode=write-back": "needs a journal",
        "sync_action=check": "not a setting that can be saved",
        "writeback_jobs=many": "many",
        "no_such=1": "no_such",
    }.items():
        assert cause in save(array, "stripe_cache_size=300", bad, status=(1, 2)).stderr
    assert "no_such" in lab.run("--set", "md0", "--forget", "no_such", status=(1, 2)).stderr
    assert array.get("stripe_cache_size") == "1024"
    assert digests(array.devices) == before

    cramped = lab.create("--data-offset=64K", name="md1")
    assert "room" in save(cramped, "stripe_cache_size=300", status=1).stderr
    assert cramped.get("stripe_cache_size") == "1024"


def test_a_plain_volume_keeps_them_on_its_journal(lab):
    volume, journal = lab.disk("volume.img", 4 * MIB), lab.disk("j.img", 32 * MIB)
    before = digests([volume])
    lab.run("--build", "vol", volume)
    assert "journal" in lab.run("--set", "vol", "--save", "writeback_jobs=7", status=1).stderr
    lab.run("vol", "--add-journal", journal)
    lab.run("--set", "vol", "--save", "writeback_jobs=7")
    lab.run("--stop", "vol")
    lab.run("--build", "vol", volume, journal)
    assert lab.run("--get", "vol", "writeback_jobs").stdout == "7\n"
    assert digests([volume]) == before
