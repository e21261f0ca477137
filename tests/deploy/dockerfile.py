import json
import re
from pathlib import Path

_FILE = Path(__file__).resolve().parents[2] / "deploy/Dockerfile"


def instructions():
    return re.findall(r"^([A-Z]+) (.*)$", _FILE.read_text().replace("\\\n", " "), re.M)


def health_check():
    return json.loads(dict(instructions())["HEALTHCHECK"].partition("CMD")[2])
