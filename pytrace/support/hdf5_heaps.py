"""A check on HDF5's global heaps, which hold its text. The library loops for ever on a heap with a zeroed part.

The layout is that of the HDF5 File Format Specification, under "Global Heap".
"""

import mmap
import struct

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")
"""An object's number and size. A heap's own header is as long, and also ends in its size."""
_FREE_SPACE = 0
"""The number of the object that stands for the unused end of a heap. Its size includes its header."""

Content = bytes | mmap.mmap


def _has_usual_lengths(content: Content) -> bool:
    """Whether sizes take 8 bytes, as they do unless a writer asks for something else."""
    version = content[8]
    return content[14 if version < 2 else 10] == 8


def _check_heap(heap: bytes) -> None:
    position = _HEADER.size
    last_start = len(heap) - _HEADER.size
    while position <= last_start:
        number, size = _HEADER.unpack_from(heap, position)
        if number != _FREE_SPACE:
            position += _HEADER.size + size + -size % 8
        elif size >= _HEADER.size:
            position += size
        else:
            raise ValueError("a part of its text is overwritten")


def check_heaps(content: Content) -> None:
    """Raise ValueError if a heap has a gap."""
    if not _has_usual_lengths(content):
        return
    start = content.find(_SIGNATURE)
    while 0 <= start <= len(content) - _HEADER.size:
        _, size = _HEADER.unpack_from(content, start)
        if _HEADER.size <= size <= len(content) - start:
            _check_heap(content[start : start + size])
            start += size - 1
        start = content.find(_SIGNATURE, start + 1)
