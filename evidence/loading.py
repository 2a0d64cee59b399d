"""Opening saved results."""

import os

from evidence import storage
from evidence.runs import result


def load(path: str | os.PathLike[str]) -> result.Estimate:
    """Open a file written by ``save``, in this release or any earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Estimate

    Raises
    ------
    EvidenceError
        If the file is missing, damaged, or from a newer release.
    """
    return storage.read(path, {"estimate": result.unpacked})
