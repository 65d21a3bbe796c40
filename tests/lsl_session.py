"""Run `eegrid live` beside a sender that ends, starts again, and comes back at another rate.

python -m tests.lsl_session MODEL ANSWERS_BEFORE ANSWERS_IN_ALL, in a network namespace of its own
and in a folder with sent.npz and other.npz. It prints what happened as JSON.
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys

from common.live.lsl import Lsl
from tests.lsl_sender import check_loopback_alone

SET_FLAGS, UP = 0x8914, 1


def sender(*arguments):
    command = [sys.executable, "-m", "tests.lsl_sender", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE)


def main(model, before, in_all):
    check_loopback_alone()
    with socket.socket() as own:
        fcntl.ioctl(own, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
    live = [sys.executable, "-m", "eegrid", "live", "--model", model, "--lsl", "amplifier"]
    live += ["--cues", "cues", "--marker", "go"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    absent = subprocess.run([*live, "--wait", "1"], **pipes)
    receiver = subprocess.Popen([*live, "--wait", "60", "--publish", "answers"], **pipes)
    published, lines = Lsl(on_network=False).required_inlet("answers", 60), []
    for first, stop, count in [(0, 30 * 250, before), (33 * 250, 63 * 250, in_all)]:
        sending = sender("sent.npz", first, stop)
        while len(lines) < count and (line := receiver.stdout.readline()):
            lines.append(json.loads(line))
        if receiver.poll() is not None or not line:
            sys.exit(receiver.communicate()[1])
        sending.communicate()
    sent = [json.loads(text) for (text,) in published.pull_chunk(1.0)[0]]
    sending = sender("other.npz", 0, 10)
    rest, said = receiver.communicate()
    sending.kill()
    found = {"lines": lines, "published": sent, "rest": rest, "said": said}
    print(
        json.dumps(
            found | {"status": receiver.returncode, "absent": [absent.returncode, absent.stderr]}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
