"""The examples of the manual's task pages, and of --help, run as they are written."""

import re

import pytest
from harness import MIB, ROOT, Array

PAGES = ["running", "replace-disk", "replace-journal", "scrub", "linux", "rescue", "used-disks", "cache", "free-space"]


def examples(page):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    return re.findall(r"^```sh\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def shell(lab, script, **options):
    return lab.tool("bash", "-euo", "pipefail", "-c", script, **options)


@pytest.mark.parametrize("page", PAGES)
def test_page_keeps_the_data_and_leaves_the_array_whole(lab, page):
    creation = examples("running")[0]
    shell(lab, creation)
    array = Array(lab, "md0")
    array.write(page.encode() * MIB)
    steps = [step for step in examples(page) if step != creation]
    assert steps
    for step in steps:
        shell(lab, step)
    assert array.read(len(page) * MIB) == page.encode() * MIB
    assert array.mismatches() == 0
    lab.run("--detail", "--test", "md0")


def test_every_mode_has_help_with_an_example_that_works(lab):
    listed = re.findall(r"^ +(?:-\w, )?--([a-z-]+)", lab.run("--help").stdout, re.MULTILINE)
    order = ["create", "detail", "examine", "examine-journal", "examine-badblocks"]
    order += ["query", "examine-bitmap", "wait-clean", "run"]
    order += ["status", "monitor", "wait", "action", "wait"]
    order += ["get", "set", "readonly", "readwrite", "restart", "enable", "stop", "incremental", "disable"]
    order += ["assemble", "manage", "stop"]
    order += ["zero-superblock", "build"]
    assert set(order) == set(listed) - {"help", "version", "attach", "detach"}  # test_attach.py runs those.
    for name in ("d0", "d1", "d2", "j", "new", "disk"):
        lab.disk(f"{name}.img", 32 * MIB)
    for mode in order:
        text = lab.run(f"--{mode}", "--help").stdout
        assert text.startswith("Usage: nbdraid ")
        shell(lab, text.split("Example:\n")[1], status={"wait": (0, 1), "examine-bitmap": 1}.get(mode, 0))


def test_version(lab):
    assert re.fullmatch(r"nbdraid \d+\.\d+\.\d+\n", lab.run("-V").stdout)
