"""The end-to-end tests run the programs in $NBDRAID_BIN, or else in bazel-bin."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from harness import Lab

NEEDS = {"needs_loop_devices": "/dev/loop-control", "needs_fuse": "/dev/fuse"}


def pytest_configure(config):
    for marker, device in NEEDS.items():
        config.addinivalue_line("markers", f"{marker}: skipped unless {device} can be opened")


def pytest_runtest_setup(item):
    for marker, device in NEEDS.items():
        if item.get_closest_marker(marker) and not os.access(device, os.R_OK | os.W_OK):
            pytest.skip(f"{device} cannot be opened")


@pytest.fixture
def lab():
    # pytest's own directories have names too long for a Unix socket.
    directory = Path(tempfile.mkdtemp(prefix="nbdraid-")).resolve()
    made = Lab(directory)
    try:
        yield made
        made.close()
    finally:
        shutil.rmtree(directory, ignore_errors=True)
