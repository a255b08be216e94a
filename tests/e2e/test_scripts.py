"""The project's own checks fail when they should."""

import shutil
import sys

import pytest
from harness import ROOT

sys.path.append(str(ROOT / "scripts/lib"))
from run_tests import Outcome, read_junit, with_exit_status


@pytest.fixture
def tree(lab):
    """A project with nothing in it but the scripts."""
    shutil.copytree(ROOT / "scripts", lab.dir / "scripts")
    for name in (".clang-format", ".clang-tidy"):
        shutil.copy(ROOT / name, lab.dir)
    (lab.dir / "code").mkdir()
    return lab.dir / "code"


def test_lint_sees_a_changed_header_despite_its_cache(lab, tree):
    (tree / "a.cc").write_text('#include "code/a.h"\n')
    (tree / "a.h").write_text("int GoodName();\n")
    lab.tool("scripts/lint", "code")
    (tree / "a.h").write_text("int bad_name();\n")
    for _ in range(2):
        assert "'bad_name'" in lab.tool("scripts/lint", "code", status=1).stdout


@pytest.mark.parametrize(
    "name, content, check",
    [
        ("a.h", "int  Spaced();\n", "clang-format"),
        ("a.h", "int* const kNone = 0;\n", "clang-tidy"),
        ("a", "#!/usr/bin/env bash\nrm $1\n", "shellcheck"),
        ("a.py", "def untyped(x):\n    return x\n", "mypy"),
    ],
)
def test_each_check_can_fail(lab, tree, name, content, check):
    (tree / name).write_text(content)
    assert f"lint: {check} failed" in lab.tool("scripts/lint", "//code/...", status=1).stdout


def test_results_are_counted_from_the_reports(tmp_path):
    report = tmp_path / "report.xml"
    report.write_text(
        "<testsuites><testsuite><testcase/><testcase><skipped/></testcase>"
        "<testcase><failure/></testcase><testcase><error/></testcase></testsuite></testsuites>"
    )
    cases = list(read_junit(report))
    assert [case.outcome for case in cases] == [Outcome.PASSED, Outcome.SKIPPED, Outcome.FAILED, Outcome.FAILED]
    assert with_exit_status("test", False, cases) == cases
    # A leak fails the program after every case has passed.
    assert with_exit_status("test", False, cases[:2])[-1].outcome is Outcome.FAILED
