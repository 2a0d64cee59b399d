"""Reading a million rows in each format, beside the library alone."""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import arff
import pandas as pd
import pyreadstat
import rdata
from common import header, row, seconds

import evidence as ev

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import package_files

LIBRARIES = {
    "csv": pd.read_csv,
    "csv.gz": pd.read_csv,
    "sav": lambda path: pyreadstat.read_sav(path, apply_value_formats=True),
    "dta": lambda path: pyreadstat.read_dta(path, apply_value_formats=True),
    "sas7bdat": pyreadstat.read_sas7bdat,
    "rds": rdata.read_rds,
    "arff": lambda path: pd.DataFrame(arff.loads(path.read_text())["data"]),
}


def peak(path):
    """Return the MiB of a process that reads the file, and of its reader."""
    return float(subprocess.check_output([sys.executable, __file__, path]))


if __name__ == "__main__" and len(sys.argv) > 1:
    ev.read_table(sys.argv[1])
    own = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    print((own + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024)
elif __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("format", "the library, seconds", "`read_table` over that", "peak MiB at 250,000 rows", "at a million")
    with tempfile.TemporaryDirectory() as folder:
        for kind, library in LIBRARIES.items():
            paths = {rows: Path(folder, f"{rows}.{kind}") for rows in (250_000, 10**6)}
            for rows, path in paths.items():
                package_files.WRITERS.get(kind, lambda table, path: table.to_csv(path, index=False))(
                    package_files.clean(rows), path
                )
            theirs, ours = (seconds(lambda read=read, path=path: read(path), 2) for read in (library, ev.read_table))
            row(kind, theirs, f"{ours / theirs:.1f}", *(f"{peak(path):.0f}" for path in paths.values()))
