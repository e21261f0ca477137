"""`driftwire compile`: do now what the first replay or worker would otherwise wait for."""

import argparse
import sys

from driftwire import warmup
from driftwire.errors import DriftwireError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    print("Compiling for this machine.", file=sys.stderr)
    with warmup.in_background(warmup.PARTS, warmup.cores()) as children:
        has_failed = any(child.wait() for child in children)
    if has_failed:
        command = f"{sys.executable} -m driftwire.warmup.parts {' '.join(warmup.PARTS)}"
        raise DriftwireError(f"Compiling failed. To see why, run: {command}")
    return 0
