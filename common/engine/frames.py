"""Messages between a worker and its parent, over pipes."""

import pickle
import struct
from typing import IO, Any

# A dying worker writes its traceback into the same pipe. No text starts with a NUL.
_HEADER = struct.Struct("<xQ")


class HungUpError(Exception):
    """The other side has ended. The exception's text is whatever it wrote last."""


def send(pipe: IO[bytes], message: object) -> None:
    content = pickle.dumps(message, protocol=5)
    pipe.write(_HEADER.pack(len(content)) + content)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    header = pipe.read(_HEADER.size)
    if len(header) < _HEADER.size or header[0]:
        raise HungUpError((header + pipe.read()).decode(errors="replace"))
    (size,) = _HEADER.unpack(header)
    content = pipe.read(size)
    if len(content) < size:
        raise HungUpError
    return pickle.loads(content)
