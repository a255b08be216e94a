"""The Debian package, made from the programs under test."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import BIN, MIB, ROOT, Array, random_bytes

# One worker builds the package for all of these.
pytestmark = pytest.mark.xdist_group("package")

PROGRAMS = ["nbdraid", "nbdraidd", "nbdraid-crashtest"]
NOBODY = 65534


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def deb():
    with tempfile.TemporaryDirectory(prefix="nbdraid-deb-") as folder:
        os.chmod(folder, 0o755)
        # Sanitized programs are large, and compressing them hard proves nothing.
        env = os.environ | {"DPKG_DEB_COMPRESSOR_LEVEL": "0"}
        output(ROOT / "scripts/package", f"--programs={BIN}", folder, env=env)
        (package,) = Path(folder).iterdir()
        yield package


@pytest.fixture(scope="module")
def tree(deb):
    output("dpkg-deb", "--extract", deb, deb.parent / "tree")
    return deb.parent / "tree"


def test_has_its_name_and_computed_dependencies(deb):
    version = output(BIN / "nbdraid", "--version").split()[-1]
    assert deb.name == f"nbdraid_{version}_{output('dpkg', '--print-architecture').strip()}.deb"
    depends = output("dpkg-deb", "--field", deb, "Depends")
    for library in ("libisal2", "libnbd0", "liburing2", "libfuse3-3"):
        assert library in depends


def test_lintian_finds_no_errors(deb):
    output("lintian", "--allow-root", "--fail-on=error", deb)


def test_systemd_accepts_the_units(tree, lab):
    for unit in (tree / "lib/systemd/system").iterdir():
        # It checks that the programs exist.
        (lab.dir / unit.name).write_text(unit.read_text().replace("=/usr/bin/", f"={tree}/usr/bin/"))
    units = ["nbdraid@md0.service", "nbdraid-disk@md0.service"]
    units += ["nbdraid-scrub.timer", "nbdraid-scrub.service", "nbdraid-monitor.service"]
    env = lab.env | {"MANPATH": str(tree / "usr/share/man"), "SYSTEMD_UNIT_PATH": f"{lab.dir}:"}
    result = lab.tool("systemd-analyze", "verify", *units, env=env)
    assert "nbdraid" not in result.stdout + result.stderr


def test_unpacked_it_serves_an_array_as_an_ordinary_user(tree, lab):
    disks, journal = lab.disks(3), lab.disk("j.img", 32 * MIB)
    options = {"env": lab.env | {"PATH": "/usr/bin:/bin"}}
    if os.geteuid() == 0:
        options |= {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        for path in (lab.dir, journal, *disks):
            os.chown(path, NOBODY, NOBODY)

    def nbdraid(*arguments):
        lab.tool(tree / "usr/bin/nbdraid", *arguments, **options)

    data = random_bytes(MIB)
    nbdraid("--create", "md0", "-l5", "-n3", "--assume-clean", "--write-journal", journal, *disks)
    array = Array(lab, "md0")
    try:
        array.write(data)
        nbdraid("--stop", "md0")
        nbdraid("--assemble", "md0", "--run", journal, *disks[1:])
        assert array.read(MIB) == data
    finally:
        nbdraid("--stop", "md0")


@pytest.mark.needs_fuse
def test_the_readmes_commands_work(tree, lab):
    readme = (tree / "usr/share/doc/nbdraid/README.md").read_text()
    create, manage = re.findall(r"```sh\n((?:truncate|echo) .*?)```", readme, re.S)
    # test_attach.py runs the parts that need the kernel's drivers.
    commands = re.sub(r" --attach|umount /mnt && |.* /dev/nbdraid/.*\n", "", create + manage).replace(" 1G ", " 32M ")
    env = lab.env | {"PATH": f"{tree}/usr/bin:/usr/bin:/bin"}
    lab.tool("bash", "-ec", commands.replace("/run/nbdraid", str(lab.run_dir)), env=env)
    assert Array(lab, "md1").get("degraded") == "0"


@pytest.mark.parametrize("page", [*PROGRAMS, "nbdraid.conf"])
def test_man_pages_render_without_warnings(tree, lab, page):
    result = lab.tool("man", "--warnings", f"--manpath={tree}/usr/share/man", page)
    assert page in result.stdout
    assert result.stderr == ""


@pytest.mark.parametrize("program", ["nbdraid", "nbdraid-crashtest"])
def test_man_pages_have_every_option_of_the_help(tree, lab, program):
    def options(text):
        return set(re.findall(r"--[a-z][a-z_-]*[a-z]", text))

    helped = options(lab.tool(BIN / program, "--help").stdout)
    assert helped
    if program == "nbdraid":
        for mode in list(helped):
            helped |= options(lab.run(mode, "--help", status=None).stdout)
    page = lab.tool("zcat", tree / f"usr/share/man/man8/{program}.8.gz").stdout.replace("\\-", "-")
    assert helped - options(page) == set()


def complete(lab, tree, line):
    script = """
        source /usr/share/bash-completion/bash_completion
        source "$1"
        COMP_LINE=$2 COMP_POINT=${#2}
        read -ra COMP_WORDS <<<"$2"
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _nbdraid nbdraid
        printf '%s\\n' "${COMPREPLY[@]}"
    """
    completion = tree / "usr/share/bash-completion/completions/nbdraid"
    return lab.tool("bash", "-c", script, "bash", completion, line).stdout.split()


def test_completes_options_values_and_arrays(tree, lab):
    lab.create()
    assert complete(lab, tree, "nbdraid --asse") == ["--assemble"]
    assert complete(lab, tree, "nbdraid --create md1 --write-j") == ["--write-journal="]
    assert complete(lab, tree, "nbdraid md0 --add-j")[0].startswith("--add-journal")
    assert complete(lab, tree, "nbdraid --action ch") == ["check"]
    assert complete(lab, tree, "nbdraid --stop md") == ["md0"]


@pytest.mark.needs_fuse
def test_completes_attributes(tree, lab):
    lab.create()
    assert complete(lab, tree, "nbdraid --get md0 journal_mo") == ["journal_mode"]
    assert complete(lab, tree, "nbdraid --set md0 cache/cache_mod") == ["cache/cache_mode"]


@pytest.mark.skipif(not os.environ.get("NBDRAID_SLOW_TESTS"), reason="a second, optimised build")
def test_quickstart_in_a_fresh_clone(lab):
    clone = lab.dir / "clone"
    lab.tool("git", "clone", f"file://{ROOT}", clone)
    options = {"cwd": clone, "timeout": 3600}
    data = random_bytes(MIB)
    array = Array(lab, "md0")
    try:
        assert str(array.socket) in lab.tool("scripts/quickstart", **options).stdout
        array.write(data)
        lab.tool("scripts/quickstart", **options)
        lab.tool("bazel-bin/nbdraid", "--stop", "md0", **options)
        lab.tool("scripts/quickstart", **options)
        assert array.read(MIB) == data
        assert lab.tool("git", "status", "--short", **options).stdout == ""
    finally:
        lab.tool("bazel", "clean", "--expunge", **options)
