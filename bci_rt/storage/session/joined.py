"""The signal of several amplifiers, put together again from their raw streams."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.storage.xdf.chunks import DamageError
from bci_rt.storage.xdf.header import DTYPES, format_of
from bci_rt.storage.xdf.reader import XdfStream

_FAR = 1024
"""A jump of more samples than this is not read through."""


class JoinedStream(XdfStream):
    """`index` has a row for each sample of the signal, with the number of the sample of each source."""

    def __init__(self, index: XdfStream, sources: Sequence[XdfStream]) -> None:
        super().__init__(index.path, index.xml)
        whole = index.header.format == "int64" and index.header.channels == len(sources) > 0
        if not whole or not all(source.numeric for source in sources):
            raise DamageError("the joined signal lacks a stream that it was made from")
        self._index = index
        self._sources = sources
        self.clock_offsets = index.clock_offsets
        self.footer = index.footer
        self._dtype = np.result_type(*(DTYPES[source.header.format] for source in sources))
        headers = [source.header for source in sources]
        self.header = replace(
            index.header,
            type=headers[0].type,
            channels=sum(header.channels for header in headers),
            format=format_of(self._dtype),
            columns=tuple(
                column for header in headers for column in header.columns or ({},) * header.channels
            ),
        )

    @property
    def samples(self) -> int:
        return self._index.samples

    def read(self, start: int, stop: int) -> Array:
        parts = []
        for source, numbers in zip(self._sources, self._index.read(start, stop).T, strict=True):
            if len(numbers) and not 0 <= numbers.min() <= numbers.max() < source.samples:
                raise DamageError(f"the joined signal needs samples that {source.header.name!r} lacks")
            parts.append(rows_at(source.read, numbers))
        return np.concatenate(parts, axis=1, dtype=self._dtype)

    def times(self, stride: int = 1) -> Floats:
        return self._index.times(stride)


def rows_at(read: Callable[[int, int], Array], numbers: Ints) -> Array:
    """The rows with these numbers, which mostly follow one another. What a long jump skips is not read."""
    if not len(numbers):
        return read(0, 0)
    runs = np.split(numbers, np.flatnonzero(abs(np.diff(numbers)) > _FAR) + 1)
    return np.concatenate([read(int(run.min()), int(run.max()) + 1)[run - run.min()] for run in runs])
