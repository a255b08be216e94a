"""Writes compile_commands.json."""

import json

import sources


def main() -> None:
    commands = [
        {
            "directory": str(sources.ROOT),
            "file": str(path),
            "arguments": ["clang-19", *sources.CXX_FLAGS, "-c", str(path)],
        }
        for path in sources.all_files()
        if sources.is_cpp(path)
    ]
    output = sources.ROOT / "compile_commands.json"
    output.write_text(json.dumps(commands, indent=2) + "\n")
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
