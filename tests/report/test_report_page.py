import re

import msgspec
import numpy as np
import pytest

from driftwire.errors import DriftwireError
from driftwire.events import Event
from driftwire.monitor.forecast import forecast
from driftwire.monitor.status import Blind, Degradation, ModelStatus, Sampled
from driftwire.report import Recorder, write_report
from driftwire.report.charts import sections
from driftwire.values import DAY, SECOND, to_datetime
from tests.monitor.forecast.streams import START, summarise, times_over
from tests.report import browser as chromium
from tests.support.fixtures import skip_unless_required

MARKUP = '<b id="mine">$x$ %{y}</b></script><img src=pic.png>&amp;'


def status(step, model="m", features=("country",), start=START, every=DAY // 10, categories=("NO", "SE")):
    rng = np.random.default_rng(step)
    return ModelStatus(
        model,
        task="classification",
        phases={"lfr": "watching"},
        readings=[
            *(
                Sampled(f"driftwire_rate_{part}ratio", {"rate": name, "class": ""}, rng.random())
                for name in ("tpr", "tnr", "ppv", "npv")
                for part in ("", "reference_", "lower_bound_", "upper_bound_")
            ),
            *(
                Sampled(f"driftwire_drifter_{name}", {"measure": "extrapolation"}, rng.random())
                for name in ("measure", "measure_threshold")
            ),
            Sampled("driftwire_rmse", {}, rng.random()),
        ],
        shares={
            name: dict(zip(categories, rng.dirichlet(np.ones(len(categories))), strict=True))
            for name in features
        },
        observed={
            name: dict(zip(categories, rng.integers(50, size=len(categories)) + 50 * step + 1, strict=True))
            for name in features
        },
        missing=dict.fromkeys(features, step),
        records={"predictions": 10 * step, "features": 10 * step, "labels": 9 * step},
        last_time=start + step * every,
    )


def event(number, **changes):
    fields = {
        "id": str(number),
        "incident": f"i{number}",
        "model": "m",
        "segment": None,
        "detector": "lfr",
        "kind": "drift",
        "subject": "tpr",
        "time": to_datetime(START + 2 * DAY),
        "index": 20,
        "change_time": to_datetime(START + DAY),
        "change_index": 10,
        "before": 0.75,
        "after": 0.26,
        "worse": True,
        "summary": "Recall of m fell from 0.75 to 0.26",
    }
    return Event(**fields | changes)


@pytest.fixture(scope="module")
def creep():
    values = np.random.default_rng(0).normal(np.linspace(0, 2, 5000))
    return forecast(summarise({"x": values}, times_over(5000, 5)).jobs()[0])


@pytest.fixture(scope="module")
def browser():
    if not (chromium.CHROMIUM and chromium.DRIVER):
        skip_unless_required("Chromium and chromedriver are not installed")
    with chromium.start() as started:
        yield started


def text_of(recorder, folder):
    write_report(recorder, folder / "report.html", "history.csv")
    page = (folder / "report.html").read_text()
    return re.sub("<[^>]*>", "", page[page.index("<main>") : page.index("</main>")])


def test_every_chart_is_drawn_offline_and_markup_stays_text(browser, creep, tmp_path):
    recorder = Recorder()
    for step in range(50):
        recorder.add_status(status(step, MARKUP, features=(MARKUP,), categories=(MARKUP, "SE")))
    recorder.add_event(event(1, model=MARKUP, detector="slwe", subject=MARKUP, summary=f"{MARKUP} jumped"))
    recorder.add_forecast(msgspec.structs.replace(creep, model=MARKUP, feature=MARKUP))
    path = tmp_path / "report.html"
    write_report(recorder, path, MARKUP, [MARKUP])

    assert chromium.show(browser, path) == ([], [path.as_uri()])

    def texts(selector):
        found = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
        return browser.execute_script(found, selector)

    assert len(texts(".chart")) == len(texts(".chart.js-plotly-plot")) == 4 + 2 + 1 + 1 + 2
    assert len(texts(".hm image")) == 1
    assert texts("#mine, img, .legendtext tspan") == []
    assert MARKUP in texts("figcaption b") and MARKUP in texts(".legendtext")
    assert texts(".findings p") == [f"{MARKUP} jumped."]
    browser.execute_script(
        "const chart = document.querySelectorAll('.chart')[6];"
        "Plotly.Fx.hover(chart, [{curveNumber: chart.data.length - 1, pointNumber: 0}], 'xy2')"
    )
    assert MARKUP[:30] in texts(".hovertext")[0]


def test_a_file_without_times_is_charted_by_row(browser, tmp_path):
    recorder = Recorder()
    for step in range(20):
        recorder.add_status(status(step, start=0, every=100 * SECOND))
    recorder.add_event(event(1, time=to_datetime(900 * SECOND), change_time=to_datetime(800 * SECOND)))
    assert "raised at row 900" in text_of(recorder, tmp_path)
    assert chromium.show(browser, tmp_path / "report.html")[0] == []
    assert browser.execute_script(
        "return document.querySelector('.chart').layout.xaxis.range"
    ) == pytest.approx([0, 1900], abs=150)


def test_the_page_stays_under_three_megabytes_and_keeps_what_alarmed(creep, tmp_path):
    recorder = Recorder()
    features, categories = [f"f{n}" for n in range(30)], [f"category {n}" for n in range(14)]
    for step in range(250):
        shared = status(step, features=features, categories=categories)
        for model in range(4):
            recorder.add_status(msgspec.structs.replace(shared, model=f"m{model}"))
    for model in range(1000):
        recorder.add_status(status(0, f"m{model}"))
        recorder.add_forecast(msgspec.structs.replace(creep, model=f"m{model % 4}", feature=f"x{model}"))
    for number in range(5000):
        where = {"model": f"m{number % 4}", "subject": f"f{number // 4 % 30}", "detector": "slwe"}
        recorder.add_event(event(number, incident=str(number // 10), summary="&" * 5000, **where))
    text = text_of(recorder, tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 3_000_000
    assert "Drift found: 500 incidents" in text and "Left out for size" in text and "f0 " in text


def test_a_long_run_is_thinned_evenly_and_ends_at_the_last_sample():
    recorder = Recorder()
    for step in range(5003):
        recorder.add_status(ModelStatus("m", readings=[Sampled("steps", {}, step)], last_time=START + step))
    series = recorder.models["m"].series
    steps = series.readings()[0][1]["steps"]
    assert 240 <= len(steps) <= 481 and (steps[0], steps[-1]) == (0, 5002)
    assert len(set(np.diff(steps[:-1]))) == 1
    assert np.array_equal(series.times - START, steps)


def test_density_history_reaches_back_past_the_latest_window(creep):
    recorder = Recorder()
    for window in range(10):
        shift = to_datetime(5 * window * DAY) - to_datetime(0)
        history = [msgspec.structs.replace(part, time=part.time + shift) for part in creep.history]
        recorder.add_forecast(msgspec.structs.replace(creep, history=history))
    times = [part.time for part in recorder.models["m"].forecasts["x"].history]
    assert times[0] == creep.history[0].time and times == sorted(times) and len(times) < 120


def test_too_little_data_is_not_called_healthy(tmp_path):
    recorder = Recorder()
    assert "No verdict yet" in text_of(recorder, tmp_path)
    recorder.add_status(ModelStatus("new", phases={"lfr": "warming_up"}, last_time=START))
    assert "No verdict yet" in text_of(recorder, tmp_path)
    recorder.add_status(status(1))
    text = text_of(recorder, tmp_path)
    assert "No drift found" in text and "not judged: new" in text


def test_incidents_are_told_once_with_their_ending(tmp_path):
    recorder = Recorder()
    for repeated in (event(1), event(1), event(2), event(3, detector="input", summary="Labels stopped")):
        recorder.add_event(repeated)
    recorder.add_event(event(4, incident="i1", kind="settled", details={"returned": False}))
    recorder.add_event(event(5, incident="i1", kind="settled", details={"returned": True}))
    text = text_of(recorder, tmp_path)
    assert "Drift found: 2 incidents" in text and "1 fault in the feed" in text
    assert (text.count("Recall of m fell"), text.count("back to normal"), text.count("still open")) == (
        2,
        1,
        2,
    )


def figure_named(recorder, title):
    return next(f for section in sections(recorder.models["m"]) for f in section.figures if f.title == title)


def test_shares_are_drawn_as_observed_whatever_the_detector_estimates():
    recorder, cold = Recorder(), 0
    for step in range(1, 1001):
        cold += 90 if 400 < step <= 600 else 10
        seen = {"weather": {"cold": cold, "warm": 100 * step - cold}}
        estimate = {"weather": {"cold": 0.2, "warm": 0.8}}
        recorder.add_status(ModelStatus("m", shares=estimate, observed=seen, last_time=step * SECOND))
    trace = figure_named(recorder, "weather").traces[0]
    assert {y for x, y in zip(trace["x"], trace["y"], strict=True) if 410 < x < 590} == {0.9}
    assert {y for x, y in zip(trace["x"], trace["y"], strict=True) if not 390 < x < 610} == {0.1}


def test_an_alarm_of_drifter_is_marked_on_the_measure_that_raised_it():
    recorder = Recorder()
    for step in range(30):
        readings = [
            Sampled("driftwire_drifter_measure", {"measure": m}, 1.0)
            for m in ("disagreement", "extrapolation")
        ]
        recorder.add_status(ModelStatus("m", readings=readings, last_time=START + step * DAY))
    recorder.add_event(
        event(1, detector="drifter", subject="prediction", after=4.0, details={"measure": "extrapolation"})
    )
    assert not figure_named(recorder, "Drifter: disagreement").has_alarm
    assert [4.0] in [trace["y"] for trace in figure_named(recorder, "Drifter: extrapolation").traces]


def test_harm_leads_however_much_drift_came_first_and_is_red_only_while_it_lasts(tmp_path):
    recorder = Recorder()
    for number in range(100):
        recorder.add_event(event(number, detector="slwe", subject="x", worse=None, summary="It moved"))
    recorder.add_status(status(0))
    assert "No measure of performance showed harm" in text_of(recorder, tmp_path)
    since = to_datetime(START + DAY).isoformat()
    recorder.add_event(event(100, details={"degraded": {"reference": 0.8, "value": 0.26, "since": since}}))
    state = Degradation(
        "lfr", "tpr", "Recall of m", 0.8, 0.26, START + DAY, summary=f"It fell from 0.80 {MARKUP}"
    )
    recorder.add_status(msgspec.structs.replace(status(1), degraded=[state]))
    text = text_of(recorder, tmp_path)
    assert (
        text.index("Degraded: m")
        < text.index("0.80 &lt;b")
        < text.index("still degraded")
        < text.index("It moved")
    )
    recorder.add_status(status(2))
    text = text_of(recorder, tmp_path)
    assert "it had ended by the last record" in text and "egraded" not in text


def test_a_blind_detector_gives_no_verdict(tmp_path):
    recorder, spot = Recorder(), Blind("lfr", None, "spelling", "LFR is blind", "set `label_map`", START)
    recorder.add_status(
        msgspec.structs.replace(status(1), blind=[spot], unwatched={"note": "it has no values"})
    )
    text = text_of(recorder, tmp_path)
    assert "No verdict" in text and "No drift" not in text
    assert "set `label_map`" in text and "note is not watched" in text


def test_an_unwritable_path_is_named(tmp_path):
    with pytest.raises(DriftwireError, match="Cannot write the report"):
        write_report(Recorder(), tmp_path / "absent" / "report.html", "x")
