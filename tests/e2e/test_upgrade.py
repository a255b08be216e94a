"""An upgrade leaves servers running, so this nbdraid and this server must get on with those of release 0.1.0.

testdata/control/0.1.0.json has what the two programs of that release sent each other. To record such a file, run
this one with the folder of a release's programs, and the file's name.
"""

import functools
import json
import multiprocessing
import socket
import struct
import sys
import tempfile
from pathlib import Path

import harness
from harness import ROOT, TIMEOUT, Lab

RECORDING = ROOT / "testdata/control/0.1.0.json"
COMMANDS = [
    "--get md0 level",
    "--get md0 no_such_thing",
    "--set md0 journal_mode=write-back",
    "--detail --test --export md0",
    "md0 --fail d1.img --remove failed",
    "--readonly md0",
    "--readwrite md0",
    "--wait md0",
    "--stop md0",
]


def receive(connection):
    header = connection.recv(4, socket.MSG_WAITALL)
    return header and header + connection.recv(struct.unpack("<I", header)[0], socket.MSG_WAITALL)


def ask(path, request):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        connection.sendall(request)
        return receive(connection)


def run_against(lab, command, answer):
    """Runs a command against a stand-in for md0's server. Gives what it printed, and the messages that passed."""
    folder = Path(tempfile.mkdtemp(dir=lab.dir)) / "md0"
    folder.mkdir()
    (log := folder.parent / "messages").touch()
    ready = multiprocessing.Event()

    # A process of its own, since --stop waits for its end.
    def serve():
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(folder / "ctl.sock"))
            listener.listen()
            ready.set()
            request = b""
            while not request.endswith(b"stop"):
                with listener.accept()[0] as connection:
                    if request := receive(connection):
                        reply = answer(request)
                        log.write_text(f"{log.read_text()}{request.hex()} {reply.hex()}\n")
                        connection.sendall(reply)

    server = multiprocessing.get_context("fork").Process(target=serve)
    server.start()
    try:
        assert ready.wait(TIMEOUT)
        env = lab.env | {"NBDRAID_RUN_DIR": str(folder.parent)}
        result = lab.run(*command.split(), env=env, cwd=folder, status=None)
    finally:
        server.kill()
        server.join()
    messages = [line.split() for line in log.read_text().splitlines()]
    return {"command": command, "status": result.returncode, "out": result.stdout + result.stderr, "messages": messages}


def test_this_nbdraid_manages_and_stops_the_released_server(lab):
    for step in json.loads(RECORDING.read_text()):
        replies = {bytes.fromhex(request): bytes.fromhex(reply) for request, reply in step["messages"]}
        assert run_against(lab, step["command"], replies.__getitem__) == step


def test_the_released_nbdraid_manages_and_stops_this_server(lab):
    array = lab.create()
    for step in json.loads(RECORDING.read_text()):
        for request, reply in step["messages"]:
            now, then = ask(array.dir / "ctl.sock", bytes.fromhex(request)), bytes.fromhex(reply)
            # The first word is the status code. The others have paths and UUIDs, unless the reply is short.
            assert now[4:9] == then[4:9], step["command"]
            assert len(then) > 24 or now == then, step["command"]
    harness.wait_for(lambda: not array.dir.exists())


def record(lab):
    forward = functools.partial(ask, lab.create("--homehost=box").dir / "ctl.sock")
    return [run_against(lab, command, forward) for command in COMMANDS]


if __name__ == "__main__":
    harness.BIN = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory(prefix="nbdraid-") as directory:
        Path(sys.argv[2]).write_text(json.dumps(record(Lab(Path(directory))), indent=1) + "\n")
