"""Finds the project's source files without asking Bazel."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# Every C++ file compiles with these, so no BUILD file sets other defines or includes.
CXX_FLAGS = [
    "-xc++",
    "-std=c++20",
    "-I.",
    "-isystem/usr/include/libnl3",
    "-isystem/usr/lib/llvm-19/include",
]


def all_files() -> list[Path]:
    """Returns paths from the root, without Bazel's links and tools' caches."""
    found: list[Path] = []
    for folder, children, names in os.walk(ROOT):
        children[:] = [
            child
            for child in children
            if child == ".ci" or not child.startswith((".", "__"))
        ]
        found += (Path(folder, name).relative_to(ROOT) for name in names)
    return sorted(path for path in found if (ROOT / path).is_file())


def is_cpp(path: Path) -> bool:
    return path.suffix in (".cc", ".h")


def is_shell(path: Path) -> bool:
    return path.suffix in (".sh", ".bash") or b"bash" in _interpreter(path)


def is_python(path: Path) -> bool:
    return path.suffix == ".py" or b"python" in _interpreter(path)


def _interpreter(path: Path) -> bytes:
    with open(ROOT / path, "rb") as file:
        line = file.readline(80)
    return line if line.startswith(b"#!") else b""
