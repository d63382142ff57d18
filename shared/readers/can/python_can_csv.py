"""python-can's CSV. Its own reader stops at a damaged line."""

from __future__ import annotations

import re
from base64 import b64decode
from collections.abc import Callable, Sequence

from shared.files import AnyPath
from shared.readers.can.j1939 import Frame

_HEADER = re.compile(r"\W*timestamp[\" ]*([,;\t])[\" ]*arbitration_id\W+extended\W+remote", re.IGNORECASE)


def parser(head: Sequence[str], path: AnyPath) -> Callable[[str], Frame | None] | None:
    """A parser of lines, if these first ones have python-can's header."""
    header = next(filter(None, map(_HEADER.match, head[:50])), None)
    if header is None:
        return None
    delimiter = header[1]

    def parse(line: str) -> Frame | None:
        if _HEADER.match(line):
            return None
        time_s, can_id, _, remote, error, length, data, *_ = line.replace('"', "").split(delimiter)
        if int(remote):
            return None
        content = b64decode(data.strip(), validate=True)
        if int(error) or len(content) < min(int(length), 8):
            raise ValueError(line)
        return float(time_s.replace(",", ".")), int(can_id, 16), content

    return parse
