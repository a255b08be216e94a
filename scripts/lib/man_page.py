"""Fills @MODES@ in a man page, from standard input, with each mode's --help."""

import re
import subprocess
import sys
from collections.abc import Iterator

_OPTION = re.compile(r"^  (?:(-\w,)|   ) (--\S+(?: DEVICE)?) +(.*(?:\n {20}.*)*)", re.M)


def _roff(text: str) -> str:
    """Joins lines, and keeps roff from acting on what is in them."""
    escaped = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq")
    return "\\&" + " ".join(escaped.split())


def _mode_section(mode: str, letter: str, help_text: str) -> Iterator[str]:
    usage, description, options, *notes, example = help_text.split("\n\n")
    yield f".SS {_roff(f'{letter} {mode}')}"
    yield f"\\fB{_roff(usage.removeprefix('Usage: '))}\\fR"
    for paragraph in (description, *notes):
        yield f".PP\n{_roff(paragraph)}"
    for short, long, meaning in _OPTION.findall(options):
        if long not in ("--help", "--quiet"):
            yield f".TP\n\\fB{_roff(f'{short} {long}')}\\fR\n{_roff(meaning)}"
    yield f".PP\nExample: \\fI{_roff(example.removeprefix('Example:'))}\\fR"


def main() -> None:
    def help_text(*mode: str) -> str:
        return subprocess.check_output([sys.argv[1], *mode, "--help"], text=True)

    sections = [
        line
        for letter, mode, _ in _OPTION.findall(help_text())
        if mode not in ("--help", "--version")
        for line in _mode_section(
            mode, letter, help_text("--action=check" if mode == "--action" else mode)
        )
    ]
    sys.stdout.write(sys.stdin.read().replace("@MODES@", "\n".join(sections)))


if __name__ == "__main__":
    main()
