import random
import socket

import pytest

from driftwire.cli.main import main
from driftwire.config.load import load_config
from driftwire.formats.files import sample_file


@pytest.fixture
def scored(tmp_path):
    rng = random.Random(0)
    lines = ["request_id,y_pred,Target,temp (°C),user: name"]
    for n in range(300):
        temperature = -200 if n % 10 == 0 else round(rng.gauss(20, 3), 2)
        lines.append(f"{n},{rng.random():.3f},{'yes' if n % 5 == 0 else 'no'},{temperature},user{n}")
    path = tmp_path / "scored.csv"
    path.write_text("\n".join(lines))
    return path


def test_the_guesses_read_the_file(scored, tmp_path):
    path = tmp_path / "driftwire.yaml"
    assert main(["init", str(scored), "--model", "churn", "-o", str(path)]) == 0
    config = load_config(path)
    model = config.models["churn"]
    assert (model.task, model.threshold, model.positive_class) == ("classification", 0.5, "yes")
    assert model.missing == (-200,)
    assert "'user: name' was left out" in path.read_text()
    sample = sample_file(scored, config)
    assert sample.roles == {"id": "request_id", "prediction": "y_pred", "label": "Target"}


def test_a_column_of_text_ids_is_guessed(scored, tmp_path):
    header, *rows = scored.read_text().splitlines()
    scored.write_text("\n".join([header, *(f"req-{row}" for row in rows)]))
    path = tmp_path / "driftwire.yaml"
    assert main(["init", str(scored), "-o", str(path)]) == 0
    assert "'request_id' was left out" not in path.read_text()
    assert sample_file(scored, load_config(path)).roles["id"] == "request_id"


def test_an_existing_config_is_not_overwritten(scored, capsys):
    before = scored.read_bytes()
    assert main(["init", str(scored), "-o", str(scored)]) == 2
    assert scored.read_bytes() == before and "exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "task", "missing"), [("AirQualityUCI.csv", None, (-200,)), ("aq_scored.csv", "regression", ())]
)
def test_public_files(shared_data, tmp_path, name, task, missing):
    path = tmp_path / "driftwire.yaml"
    assert main(["init", str(shared_data / name), "-o", str(path)]) == 0
    assert (load_config(path).defaults.task, load_config(path).defaults.missing) == (task, missing)


def test_check_without_a_broker_says_so(capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["check", "--broker", f"127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "Cannot reach Kafka" in capsys.readouterr().out
