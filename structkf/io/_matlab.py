"""What a MATLAB file before version 7.3 claims to hold, so that sizes are checked first."""

from typing import BinaryIO


def declared_variables(stream: BinaryIO) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class. The stream is left at its start.

    SciPy cannot list a file that holds an object, such as a string, though it can load it. The
    list is then empty.
    """
    import scipy.io

    try:
        return scipy.io.whosmat(stream)
    except TypeError:
        return []
    finally:
        stream.seek(0)
