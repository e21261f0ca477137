import argparse
from importlib import import_module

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
for part in parts:
    import_module(f"benchmarks.speed.{_PARTS[part]}").main()
