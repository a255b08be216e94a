"""Reads and edits md's 1.2 superblock, independently of the programs under test."""

import struct

OFFSET = 4096
FIELDS = {
    "features": (8, "<I"),
    "uuid": (16, "16s"),
    "name": (32, "32s"),
    "created": (64, "<Q"),
    "level": (72, "<I"),
    "layout": (76, "<I"),
    "bitmap_offset": (96, "<I"),
    "annex_seal": (100, "<I"),
    "run_id": (104, "<Q"),
    "data_offset": (128, "<Q"),
    "recovery_offset": (152, "<Q"),
    "bad_block_offset": (188, "<i"),
    "events": (200, "<Q"),
    "resync_offset": (208, "<Q"),
    "checksum": (216, "<I"),
    "max_dev": (220, "<I"),
    "padding": (240, "<I"),
}


def read_at(path, offset, size):
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(size)


def write_at(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def field(path, name):
    offset, form = FIELDS[name]
    return struct.unpack_from(form, read_at(path, OFFSET, 4096), offset)[0]


def data_start(path):
    return field(path, "data_offset") * 512


def edit(path, **values):
    page = bytearray(read_at(path, OFFSET, 4096))
    for name, value in {**values, "checksum": 0}.items():
        struct.pack_into(FIELDS[name][1], page, FIELDS[name][0], value)
    covered = bytes(page[: 256 + 2 * field(path, "max_dev")]) + b"\0\0"
    total = sum(struct.unpack_from(f"<{len(covered) // 4}I", covered))
    struct.pack_into("<I", page, FIELDS["checksum"][0], (total + (total >> 32)) & 0xFFFFFFFF)
    write_at(path, OFFSET, page)


def edit_run_id(path, run_id):
    """Seals the annex again."""
    edit(path, run_id=run_id)
    page = read_at(path, OFFSET, 4096)
    crc = 0xA92B4EFC
    for byte in page[104:128] + page[192:208]:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    edit(path, annex_seal=crc)
