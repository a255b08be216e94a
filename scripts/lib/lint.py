"""The checks behind scripts/lint."""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import sources
import tidy


def _succeeds(command: list[str], files: list[Path]) -> bool:
    return not files or subprocess.call([*command, *files], cwd=sources.ROOT) == 0


def _clang_format(files: list[Path]) -> bool:
    command = ["clang-format-19", "--dry-run", "--Werror"]
    return _succeeds(command, list(filter(sources.is_cpp, files)))


def _shellcheck(files: list[Path]) -> bool:
    command = ["shellcheck", "--external-sources"]
    return _succeeds(command, list(filter(sources.is_shell, files)))


def _mypy(files: list[Path]) -> bool:
    typed = [f for f in files if sources.is_python(f) and f.parts[0] != "tests"]
    command = ["/usr/bin/mypy", "--config-file=scripts/lib/mypy.ini"]
    return _succeeds(command, typed)


def _clang_tidy(files: list[Path]) -> bool:
    return tidy.run(list(filter(sources.is_cpp, files)))


CHECKS: dict[str, Callable[[list[Path]], bool]] = {
    "clang-format": _clang_format,
    "shellcheck": _shellcheck,
    "mypy": _mypy,
    "clang-tidy": _clang_tidy,
}


def _select(pattern: str, files: list[Path]) -> list[Path]:
    """Takes a file, a folder, or the folder of a Bazel pattern."""
    name = pattern.split(":")[0].removesuffix("...")
    place = sources.ROOT / name[2:] if name.startswith("//") else Path(name)
    prefix = os.path.relpath(place.resolve(), sources.ROOT)
    chosen = [path for path in files if path.is_relative_to(prefix)]
    if not chosen:
        sys.exit(f"lint: no files in {pattern}")
    return chosen


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/lint")
    parser.add_argument(
        "paths", nargs="*", default=["//..."], help="files, folders or Bazel patterns"
    )
    everything = sources.all_files()
    paths = parser.parse_args().paths
    files = sorted({file for path in paths for file in _select(path, everything)})
    failed = [name for name, check in CHECKS.items() if not check(files)]
    print(f"lint: {', '.join(failed)} failed" if failed else "lint: clean")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
