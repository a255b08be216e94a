"""nbdraid-crashtest as users run it, and Linux as the oracle."""

import re
import shlex

import pytest
from harness import BIN, ROOT

CRASHTEST = BIN / "nbdraid-crashtest"
LONG = 3000


def crashtest(lab, *arguments, **options):
    return lab.tool(CRASHTEST, *arguments, timeout=LONG, env=dict(lab.env, TMPDIR=str(lab.dir)), **options)


def assert_nothing_lost(output, cuts):
    summary = re.search(r"^(\d+) cuts of \d+ arrays in \d+ s, 0 failed$", output, re.MULTILINE)
    assert summary and int(summary[1]) >= cuts, output


def test_simulated_cuts_lose_nothing_and_cover_everything(lab):
    output = crashtest(lab, "--seed=1", "--cuts=20000").stdout
    assert_nothing_lost(output, 20000)
    assert "cuts that left a torn record" in output
    assert "all data and redundancy were had again" in output
    assert "never happened" not in output, output


def test_real_cuts_lose_nothing(lab):
    output = crashtest(lab, "--real", "--seed=1", "--cuts=100").stdout
    assert_nothing_lost(output, 100)
    assert not list(lab.dir.glob("nbdraid-crashtest.*"))


def test_real_mode_finds_the_write_hole(lab):
    output = crashtest(lab, "--real", "--journal=never", status=1).stdout
    assert re.search(r"sector \d+ holds", output), output
    assert not list(lab.dir.glob("nbdraid-crashtest.*"))


def test_failure_names_a_command_that_replays_it(lab):
    failure, replay = crashtest(lab, "--journal=never", status=1).stdout.splitlines()[:2]
    assert failure.startswith("FAILED, seed ")
    trace = lab.tool(*shlex.split(replay.removeprefix("  replay: ")), status=1).stdout
    assert failure in trace
    assert "client > write" in trace


def test_one_scenario_is_played_alone_and_named_in_the_replay(lab):
    trace = crashtest(lab, "--scenario=alias", "--arrays=1", "--verbose").stdout
    assert set(re.findall(r"^--- scenario (.*)$", trace, re.MULTILINE)) == {"alias"}
    output = crashtest(lab, "--scenario=alias", "--member-defect=ignores-flushes", status=1).stdout
    assert "--scenario=alias" in output.splitlines()[1]


def test_help_and_manual_name_every_scenario(lab):
    names = crashtest(lab, "--scenario=?", status=2).stderr.split("one of ")[1].split(";")[0].split(", ")
    manual = (ROOT / "packaging/man/nbdraid-crashtest.8").read_text().replace("\\-", "-")
    for text in crashtest(lab, "--help").stdout, manual:
        assert set(names) <= set(re.findall(r"[\w-]+", text))


@pytest.mark.parametrize(
    "mistake",
    ["--cuts=0", "--cuts=many", "--cuts", "--mode=fast", "--point=3", "--nonsense", "d.img", "--scenario=rot --real"],
)
def test_mistake_gets_one_line(lab, mistake):
    result = crashtest(lab, *mistake.split(), status=2)
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1


def test_linux_agrees(lab):
    output = lab.tool(ROOT / "tests/linux/oracle.py", "--quick", timeout=LONG).stdout
    assert re.search(r"^[1-9]\d* cases agree with Linux, 0 do not$", output, re.MULTILINE), output
