"""Opening HDF5 files from elsewhere without following them out of the file or out of memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from structkf.io._reading import FormatError

# Deflate cannot pack more than 1032 bytes into one. Only data that is not there packs better.
_BEST_COMPRESSION = 1100
_MOST_BYTES = 16 * 2**30


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The file, once all its data is known to lie inside it and to be of a credible size."""
    import h5py

    if not h5py.is_hdf5(path):
        path.open("rb").close()  # where the cause is that it cannot be opened, say that
        raise FormatError("it is no HDF5 file, or its start is damaged.")
    with h5py.File(path, "r") as file:
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        claimed = 0
        for name, kind in links:
            item = file[name] if kind == h5py.h5l.TYPE_HARD else None
            is_data = isinstance(item, h5py.Dataset)
            if item is None or (is_data and (item.is_virtual or item.external)):
                shown = name.decode(errors="replace")
                raise FormatError(f'"{shown}" is a link to other data, which is not followed.')
            claimed += item.nbytes if is_data else 0
        size = path.stat().st_size
        if claimed > max(size, min(_BEST_COMPRESSION * size, _MOST_BYTES)):
            raise FormatError(f"it claims {claimed:,} bytes of data in a file of {size:,} bytes.")
        yield file


def is_hdf5(path: Path) -> bool:
    """Whether the file has HDF5's signature at its start, or after MATLAB's header."""
    with path.open("rb") as stream:
        head = stream.read(520)
    return b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:])
