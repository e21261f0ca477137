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
    "formats": "service.formats",
    "scale": "service.scale",
    "latency": "service.latency",
    "lifecycle": "service.lifecycle",
}

parser = argparse.ArgumentParser(prog="make bench", description="Measure each figure beside its peer.")
parts_help = f"any of {', '.join(_PARTS)}; all by default. formats:avro,quix runs only those of its cases"
parser.add_argument("parts", nargs="*", metavar="PART", help=parts_help)
parts = parser.parse_args().parts or list(_PARTS)
if unknown := [part for part in parts if part.partition(":")[0] not in _PARTS]:
    parser.error(f"no such part: {', '.join(unknown)}")
# A process each, since a child's peak memory starts from its parent's.
for part in parts:
    name, _, cases = part.partition(":")
    module = f"benchmarks.speed.{_PARTS[name]}"
    subprocess.run([sys.executable, "-m", module, *filter(None, cases.split(","))], check=True)
