import numpy as np

from benchmarks.reproduce import joint_streams as streams
from driftwire.report.charts import sections
from driftwire.report.recorder import Recorder
from tests.monitor.messages import Worker, records_of


def figures_of(records):
    worker, recorder = Worker(), Recorder()
    for start in range(0, len(records), 100):
        recorder.add_status(worker.send(records[start : start + 100]).status)
    for event in worker.events:
        recorder.add_event(event)
    found = {figure.title: figure for section in sections(recorder.models["m"]) for figure in section.figures}
    return found, worker.drifts


def test_a_vector_has_its_clusters_over_time_and_a_projection():
    texts = streams.Texts(0, 64)
    topics = np.where(
        (np.arange(2200) >= 1600) & (texts.rng.random(2200) < 0.4), 0, texts.rng.integers(20, size=2200)
    )
    features = [{"text": row} for row in texts.vectors(topics).tolist()]
    figures, (drift,) = figures_of(records_of(prediction=[1] * 2200, features=features))
    clusters = figures["Clusters of text"]
    (grown,) = (
        trace for trace in clusters.traces if trace.get("name") == f"cluster {drift.details['cluster']}"
    )
    assert clusters.has_alarm
    assert grown["y"][-1] > 2 * grown["y"][0]
    before, after = figures["text before and after"].traces
    assert np.mean(after["x"]) > np.mean(before["x"]) + 0.5
    assert "text" not in figures


def test_an_output_s_alarm_is_marked_on_its_own_chart():
    rng = np.random.default_rng(0)
    truth = rng.normal([300, 5], [30, 2], (1400, 2))
    noise = rng.normal(size=(1400, 2)) * np.where(np.arange(1400)[:, None] >= 1000, [5, 0.4], [5, 0.1])
    figures, _ = figures_of(records_of(prediction=truth + noise, label=truth))
    assert [figures[f"Error (RMSE) of output {name}"].has_alarm for name in "01"] == [False, True]
