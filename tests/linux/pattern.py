"""What Linux writes to its arrays, so that the other side knows what to expect."""

import random

PAGE = 4096
SECTOR = 512
FLUSHED_PAGES = 8


def content(size, version):
    return random.Random(version).randbytes(size)


def busy_pages(size):
    """The pages that are being rewritten when the power goes. They share rows with the rest."""
    return random.Random(0).sample(range(size // PAGE), size // PAGE // 4)


def check_after_cut(data):
    """The first busy pages were rewritten and flushed, and the others may have been."""
    older, newer = content(len(data), "older"), content(len(data), "newer")
    busy = busy_pages(len(data))
    flushed, in_doubt = set(busy[:FLUSHED_PAGES]), set(busy[FLUSHED_PAGES:])
    for at in range(0, len(data), SECTOR):
        page, sector = at // PAGE, slice(at, at + SECTOR)
        allowed = [newer] if page in flushed else [older, newer] if page in in_doubt else [older]
        assert any(data[sector] == version[sector] for version in allowed), f"sector {at // SECTOR} is wrong"
