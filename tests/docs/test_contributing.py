"""The worked example of CONTRIBUTING.md needs nothing but its place in the registry."""

import re
from pathlib import Path

import numpy as np

from driftwire.config.schema import Config
from driftwire.log import Source
from driftwire.monitor.detectors import registry
from driftwire.monitor.partition import Monitor
from driftwire.observe import readings
from driftwire.report import Recorder
from driftwire.report.declared import declared_figures
from tests.monitor.logs import Store, chunk

PAGE = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text()


def test_the_example_detector_runs_is_saved_and_is_shown(monkeypatch, request):
    example = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], example)
    monkeypatch.setattr(registry, "_DECLARATIONS", (*registry._DECLARATIONS, example["DECLARATION"]))
    monkeypatch.setitem(registry.DETECTORS, "unsure", example["DECLARATION"])
    monkeypatch.setitem(registry.METRICS, example["UNSURE"].name, example["UNSURE"])
    request.addfinalizer(registry.budget_share.cache_clear)

    rng = np.random.default_rng(0)
    scores = np.concatenate([rng.beta(0.3, 0.3, 3000), rng.beta(9, 9, 500)])
    records = [{"time": n, "prediction": int(s > 0.5), "score": s} for n, s in enumerate(scores)]
    monitor, store = Monitor(Config()), Store()
    events = monitor.feed(chunk(Source("all", 0), records)) + monitor.drain()
    (event,) = [event for event in events if event.subject == "unsure"]
    assert event.kind == "drift" and 3000 < event.index < 3100

    store.save(monitor)
    status = store.restore(Config()).status("m")
    assert status.phases["unsure"] == "drifted"
    (reading,) = [one for one in readings.of_model(status, None) if one.metric == example["UNSURE"]]
    assert reading.labels == {"model": "m"} and reading.value > 0.5
    recorder = Recorder()
    recorder.add_status(status)
    recorder.add_event(event)
    figures = [figure for found in declared_figures(recorder.models["m"]).values() for figure in found]
    assert [figure.has_alarm for figure in figures if figure.title == "Unsure predictions"] == [True]
