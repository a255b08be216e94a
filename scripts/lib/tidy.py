"""Runs clang-tidy, and remembers by content which files have passed."""

import functools
import hashlib
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sources import CXX_FLAGS, ROOT

_CACHE = Path.home() / ".cache/nbdraid/tidy"
_PLUGIN_SOURCE = Path("scripts/lib/skip_system_headers.cc")
_INCLUDE = re.compile(rb'^\s*#\s*include\s+"([^"]+)"', re.MULTILINE)
_FINDING = re.compile(r"^(?=\S+:\d+:\d+: (?:error|warning): )", re.MULTILINE)


@functools.cache
def _content(path: Path) -> bytes:
    return (ROOT / path).read_bytes()


def _with_includes(source: Path) -> set[Path]:
    """Returns `source` and every header of ours that it reaches."""
    seen = {source}
    pending = [source]
    while pending:
        path = pending.pop()
        for name in map(os.fsdecode, _INCLUDE.findall(_content(path))):
            for header in (path.parent / name, Path(name)):
                if header not in seen and (ROOT / header).is_file():
                    seen.add(header)
                    pending.append(header)
    return seen


@functools.cache
def _toolchain() -> bytes:
    """Changes when the compiler, its flags or a system header may have."""
    versions = subprocess.check_output(
        ["dpkg-query", "-W", "clang-tidy-19", "libabsl-dev", "libc6-dev"]
        + ["libgtest-dev", "libstdc++-12-dev"]
    )
    return versions + " ".join(CXX_FLAGS).encode()


def _cache_entry(inputs: set[Path]) -> Path:
    digest = hashlib.sha256(_toolchain())
    for path in sorted(inputs):
        digest.update(bytes(path) + hashlib.sha256(_content(path)).digest())
    return _CACHE / digest.hexdigest()


def _plugin() -> Path:
    plugin = _cache_entry({_PLUGIN_SOURCE}).with_suffix(".so")
    if not plugin.exists():
        unfinished = plugin.with_suffix(f".{os.getpid()}")
        compiler = ["clang-19", *CXX_FLAGS, "-shared", "-fPIC", "-o"]
        subprocess.run([*compiler, unfinished, _PLUGIN_SOURCE], cwd=ROOT, check=True)
        unfinished.rename(plugin)
    return plugin


def _check(plugin: Path, source: Path) -> str:
    """Returns the findings in one file and its headers."""
    inputs = _with_includes(source) | {Path(".clang-tidy"), _PLUGIN_SOURCE}
    passed = _cache_entry(inputs)
    if passed.exists():
        return ""
    result = subprocess.run(
        ["clang-tidy-19", "--quiet", f"--load={plugin}", source, "--", *CXX_FLAGS],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode != 0:
        return result.stdout or f"{source}: clang-tidy failed\n{result.stderr}"
    # A file that was saved meanwhile is not the one that the entry stands for.
    if all((ROOT / path).read_bytes() == _content(path) for path in inputs):
        passed.touch()
    return ""


def run(files: list[Path]) -> bool:
    """Prints each finding once, and returns whether there were none."""
    _CACHE.mkdir(parents=True, exist_ok=True)
    units = [path for path in files if path.suffix == ".cc"]
    reached = set().union(*map(_with_includes, units))
    units += (path for path in files if path not in reached)

    printed: set[str] = set()
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for output in pool.map(functools.partial(_check, _plugin()), units):
            for finding in _FINDING.split(output):
                if finding and finding not in printed:
                    printed.add(finding)
                    print(finding, end="", flush=True)
    return not printed
