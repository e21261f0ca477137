import argparse
import subprocess
import sys

_PARTS = {
    "detectors": "detectors",
    "tdx": "tdx",
    "drifter": "drifter",
    "replay": "replay",
    "router": "router",
    "join": "join",
    "throughput": "service.throughput",
    "scale": "service.scale",
    "latency": "service.latency",
    "lifecycle": "service.lifecycle",
}

parser = argparse.ArgumentParser(prog="make bench", description="Measure each figure beside its peer.")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)}; all by default")
parts = parser.parse_args().parts or list(_PARTS)
if unknown := [part for part in parts if part not in _PARTS]:
    parser.error(f"no such part: {', '.join(unknown)}")
# A process each, since a child's peak memory starts from its parent's.
for part in parts:
    subprocess.run([sys.executable, "-m", f"benchmarks.speed.{_PARTS[part]}"], check=True)
