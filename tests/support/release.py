"""The last release, installed from the repository's history."""

import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "3c704c0"
_ROOT = Path(__file__).resolve().parents[2]


def why_no_release():
    found = subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=_ROOT, capture_output=True)
    return f"the history of this checkout lacks the release {RELEASE}" if found.returncode else None


def release_environment():
    """The variables with which Python imports the release. It shares this environment's libraries."""
    folder = _ROOT / ".cache" / f"release-{RELEASE}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        commit = subprocess.check_output(["git", "rev-parse", RELEASE], cwd=_ROOT, text=True).strip()
        fresh = tempfile.mkdtemp(dir=folder.parent)
        install = [sys.executable, "-m", "uv", "--system-certs", "--quiet", "pip", "install", "--no-deps"]
        options = ["--python", sys.executable, "--target", fresh]
        subprocess.run([*install, *options, f"driftwire @ git+{_ROOT.as_uri()}@{commit}"], check=True)
        Path(fresh).rename(folder)
    return {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kernels")}
