"""After `driftwire compile` a replay waits for no compiler, and one that does wait says so."""

import subprocess
import sys

from driftwire.warmup import while_compiling
from driftwire_models.compiled import compiled
from tests.support.scores import as_csv, scores


def test_a_replay_after_compile_compiles_nothing(tmp_path):
    (tmp_path / "scores.csv").write_text(as_csv(scores()))
    command = [sys.executable, "-m", "driftwire"]
    subprocess.run([*command, "compile"], check=True)
    done = subprocess.run([*command, "replay", tmp_path / "scores.csv"], capture_output=True, text=True)
    assert "fell from" in done.stderr and "Compiling" not in done.stderr


def test_compiling_is_announced_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    double, said = compiled(lambda x: 2 * x), []
    with while_compiling(said.append):
        assert (double(2), double(2.5)) == (4, 5.0)
    assert len(said) == 1 and said[0].startswith("Compiling")
