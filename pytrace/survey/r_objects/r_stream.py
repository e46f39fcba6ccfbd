"""Numbers and text from a file of R objects, in any of R's three encodings of them."""

import codecs
import io
import struct
from typing import Any

import numpy as np

NA_INTEGER = -(2**31)
"""R's NA among integers and logicals."""

# The first line names the encoding. The third, "B", is binary in the writer's byte order, taken to be little-endian.
_ASCII = b"A"
_XDR = b"X"


def _ascii_number(word: str) -> float:
    if word == "NA":
        return np.nan
    if "x" in word:
        return float.fromhex(word)
    return float(word)


class Stream:
    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self._file = io.BytesIO(data)
        encoding = self._file.readline().strip()
        self._is_ascii = encoding == _ASCII
        self._byte_order = ">" if encoding == _XDR else "<"

    def _take(self, size: int) -> bytes:
        data = self._file.read(max(size, 0))
        if len(data) != size:
            raise ValueError("it ends too soon")
        return data

    def _ascii_numbers(self, count: int) -> Any:
        words = (self._file.readline().strip().decode() for _ in range(count))
        return np.array([_ascii_number(word) for word in words])

    def _binary_numbers(self, count: int, code: str) -> Any:
        dtype = np.dtype(self._byte_order + code)
        return np.frombuffer(self._take(count * dtype.itemsize), dtype)

    def integer(self) -> int:
        if self._is_ascii:
            return int(self._file.readline())
        return int(struct.unpack(f"{self._byte_order}i", self._take(4))[0])

    def integers(self, count: int) -> Any:
        """As doubles, with NaN for NA."""
        if self._is_ascii:
            return self._ascii_numbers(count)
        values = self._binary_numbers(count, "i4")
        return np.where(values == NA_INTEGER, np.nan, values)

    def doubles(self, count: int) -> Any:
        if self._is_ascii:
            return self._ascii_numbers(count)
        return self._binary_numbers(count, "f8").astype(float)

    def text(self, size: int) -> bytes:
        if self._is_ascii:
            line = self._file.readline().rstrip(b"\r\n")
            escaped = line.replace(b"\\?", b"?")  # the one escape of C's that Python lacks
            return codecs.decode(escaped, "unicode_escape").encode("latin-1")
        return self._take(size)

    def raw(self, size: int) -> bytes:
        if self._is_ascii:
            return bytes(int(self._file.readline(), 16) for _ in range(size))
        return self._take(size)
