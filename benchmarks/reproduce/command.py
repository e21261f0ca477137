"""The command line that all the reproductions share."""

import argparse
from pathlib import Path


def data_folder() -> Path | None:
    """The folder of the public data sets, or None if it is absent."""
    parser = argparse.ArgumentParser(description="Print our figures beside the papers' and the targets.")
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="the folder of the public data sets")
    folder: Path = parser.parse_args().data
    if not folder.is_dir():
        print(f"{folder} is not a folder, so the figures on public data are left out; pass --data.")
        return None
    return folder
