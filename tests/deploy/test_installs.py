"""Driftwire as others get it: a wheel, a git URL, and the Dockerfile's steps. These download packages."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from driftwire.demo.processes import spawn
from tests.deploy import dockerfile
from tests.support.fixtures import require_tools

ROOT = Path(__file__).resolve().parents[2]
UV = [sys.executable, "-m", "uv", "--system-certs", "--quiet"]
OUTSIDE = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}


def run(command, folder, environment=OUTSIDE):
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def install_and_demo(requirement, folder):
    folder.mkdir()
    run([*UV, "venv", "--python", sys.executable, "venv"], folder)
    run([*UV, "pip", "install", "--python", "venv/bin/python", f"driftwire[demo] @ {requirement}"], folder)
    installed = {path.name for path in folder.glob("venv/lib/*/site-packages/*")}
    assert {"driftwire", "driftwire_models"} <= installed and not {"agents", "models"} & installed
    return run(["venv/bin/driftwire", "demo", "--seconds", "1"], folder)


def test_a_wheel_and_a_git_url_each_run_the_demo_outside_the_checkout(tmp_path):
    require_tools("git")
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    run([*UV, "build", "--wheel", "--out-dir", tmp_path], ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    commit = run(["git", "rev-parse", "HEAD"], ROOT).strip()
    sources = {"wheel": wheel.as_uri(), "git": f"git+{ROOT.as_uri()}@{commit}"}
    # Side by side, as each compiles every kernel.
    with ThreadPoolExecutor() as pool:
        shown = list(pool.map(install_and_demo, sources.values(), (tmp_path / name for name in sources)))
    for name, text in zip(sources, shown, strict=True):
        assert "Found 5 of 5" in text
        assert (tmp_path / name / "driftwire-demo.html").exists()


@pytest.mark.soak
def test_the_dockerfiles_steps_give_a_worker_that_compiles_nothing(deployment, tmp_path):
    def moved(text):
        for path in ("/tmp/", "/opt/", "/src"):
            text = text.replace(path, f"{tmp_path}{path}")
        return text

    environment = OUTSIDE | {"PATH": f"{sys.base_prefix}/bin:{os.environ['PATH']}"}
    source = Path(moved("/src"))
    source.mkdir()
    for word, rest in dockerfile.instructions():
        if word == "ENV":
            pairs = shlex.split(moved(rest).replace("$PATH", environment["PATH"]))
            environment |= dict(pair.split("=", 1) for pair in pairs)
        elif word == "COPY" and not rest.startswith("--from"):
            *names, target = moved(rest).split()
            (source / target).parent.mkdir(parents=True, exist_ok=True)
            for name in names:
                assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / target)
        elif word == "RUN":
            run(["sh", "-c", moved(rest)], source, environment)
    shutil.rmtree(source)

    last = dict(dockerfile.instructions())
    command = json.loads(moved(last["ENTRYPOINT"])) + json.loads(last["CMD"])
    environment |= {"DRIFTWIRE_HTTP_HOST": "127.0.0.1", "DRIFTWIRE_HTTP_PORT": "0", "NUMBA_DEBUG_CACHE": "1"}
    environment |= {"DRIFTWIRE_CONFIG": str(deployment.config_file), "PYTHONUNBUFFERED": "1"}
    deployment.create_sources()
    worker = spawn(command, tmp_path / "worker.log", environment)
    try:
        run(
            [sys.executable, "-m", "driftwire", "demo", "-c", deployment.config_file, "--seconds", "1"],
            tmp_path,
        )
        worker.terminate()
        assert worker.wait(60) == 0
    finally:
        worker.kill()
    log = (tmp_path / "worker.log").read_text()
    assert "[cache] data loaded" in log
    assert not [line for line in log.splitlines() if "[cache] data saved" in line]
