"""What the cells of a file mean."""

import json
from dataclasses import replace

import pyarrow as pa
import pytest

from driftwire.config.schema import Config, ModelConfig, SourceConfig
from driftwire.errors import DriftwireError
from driftwire.formats.files import sample_file
from driftwire.formats.files.ids import id_codes, id_texts
from driftwire.values import NO_ID, SECOND, id_code
from tests.formats.files.reading import Reading, at


def column(name, *cells):
    return f"{name};label\n" + "".join(f"{cell};1\n" for cell in cells)


def settings(**given):
    return Config(defaults=ModelConfig(**given))


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-01-15T14:30:00Z",
        "2026-01-15 14:30",
        "2026-01-15T20:00:00+05:30",
        "2026-01-15 09:30:00.000000000 -0500",
        "2026-01-15 14:30:00 UTC",
        "2026-01-15T15:30+01:00[Europe/Oslo]",
        "20260115T143000Z",
        "20260115143000",
        "2026/1/15 14:30",
        "15.01.2026 14:30:00",
        "15/01/2026 14.30.00",
        "1/15/2026 2:30 PM",
        "Jan 15, 2026, 2:30:00\u202fpm",
        "15-Jan-26 14:30",
        "Thu Jan 15 14:30:00 UTC 2026",
        "Thu, 15 Jan 2026 14:30:00 GMT",
        "15. Januar 2026 14:30",
        "2026年1月15日 14:30",
        "1768487400",
        "1768487400.0",
        "1768487400000",
        "1768487400000000",
        "1768487400000000000",
        "46037,6041666667",
    ],
)
def test_time_spellings(spelling, save):
    assert Reading(save(column("time", spelling)))["time"] == at("2026-01-15 14:30")


@pytest.mark.parametrize("spelling", ["2026-01-15", "20260115", "15.01.2026", "January 15th, 2026"])
def test_date_spellings(spelling, save):
    assert Reading(save(column("Date", spelling)))["time"] == at("2026-01-15 00:00")


def test_date_and_time_in_two_columns(save):
    expected = at("2026-01-15 14:00")
    assert Reading(save("Time,Date,label\n14:00,15/01/2026,1\n"))["time"] == expected
    assert Reading(save("day,hr,label\n2026-01-15,14,1\n"), time="day,hr")["time"] == expected


def test_ambiguous_date_stops_with_line_value_and_flag(save):
    path = save(column("time", "01/01/2018", "01/09/2018", "02/09/2018"))
    with pytest.raises(
        DriftwireError, match=r"line 3: the date '01/09/2018'.*--date-order dmy.*--date-order mdy"
    ):
        Reading(path)
    assert Reading(path, date_order="dmy")["time"][1:2] == at("2018-09-01 00:00")
    assert Reading(path, date_order="mdy")["time"][1:2] == at("2018-01-09 00:00")


def test_a_date_far_down_settles_the_order(save, tiny_buffers):
    reading = Reading(save(column("time", *["01/09/2018"] * 500, "13/09/2018")))
    assert reading["time"][:1] == at("2018-09-01 00:00")


def test_two_digit_years(save):
    reading = Reading(save(column("time", *(f"{day:02}/03/24" for day in range(1, 20)))))
    assert reading["time"][:1] == at("2024-03-01 00:00")


def test_times_without_a_zone_are_in_the_configured_one(save):
    path = save(column("time", "2026-01-15 12:00", "2026-07-15 12:00", "2026-08-01 12:00Z"))
    reading = Reading(path, config=settings(timezone="Europe/Oslo"))
    assert reading["time"] == at("2026-01-15 11:00", "2026-07-15 10:00", "2026-08-01 12:00")


def test_bad_and_empty_times(save):
    reading = Reading(save(column("time", "", "2026-01-15", "soon", "2026-02-30", "2026-01-16", "NaT")))
    assert reading["time"] == at(*["2026-01-15 00:00"] * 2, *["2026-01-16 00:00"] * 2)
    assert "2 rows refused: the time cannot be read (first at line 4: 'soon')" in reading.notes


def test_a_time_column_of_words_stops_and_can_be_turned_off(save):
    path = save(column("time", "Lunch", "Dinner"))
    with pytest.raises(DriftwireError, match="line 2: 'Lunch' in 'time' is no date"):
        Reading(path)
    assert Reading(path, time="")["time"] == [0, SECOND]


def test_ambiguous_comma_stops_with_line_value_and_flag(save):
    path = save(column("price", "12", "1,234"))
    with pytest.raises(DriftwireError, match=r"line 3: '1,234' in 'price'.*--decimal"):
        Reading(path)
    assert Reading(path, decimal=",")["price"] == [12, 1.234]
    assert Reading(path, decimal=".")["price"] == [12, 1234]


def test_other_numbers_settle_a_comma(save, tiny_buffers):
    assert Reading(save(column("price", *["1,234"] * 500, "0,5")))["price"][0] == 1.234
    assert Reading(save("count;share\n1.234;0,5\n"))["count"] == [1234]


def test_missing_values(save):
    cells = ("1.5", "", "NaN", "inf", "-Infinity", "null", "1e300", "-200", "0", "2.5", "3.5", "#DIV/0!")
    reading = Reading(save(column("x", *cells)), config=settings(missing=(-200,)))
    assert reading["x"] == [1.5, *[None] * 7, 0, 2.5, 3.5, None]
    assert "line 13: '#DIV/0!'" in reading.notes


def test_texts_stay_texts(save):
    assert Reading(save(column("country", "NA", "NO", "None", "SE")))["country"] == ["NA", "NO", "None", "SE"]
    assert Reading(save(column("rooms", "1", "2", "many")))["rooms"] == [1, 2, "many"]


def test_near_twins_are_remarked_on(save):
    assert "'spam' and 'Spam'" in Reading(save(column("prediction", "spam", "Spam"))).notes


def test_a_column_of_ids_is_no_feature_unless_asked_for(save):
    path = save(column("customer", *(f"c{n}" for n in range(300))))
    assert Reading(path).block.names == []
    assert Reading(path, features=("Customer",)).block.names == ["Customer"]


def test_ids_agree_with_the_workers():
    expected = [id_code("7"), id_code("é"), NO_ID, NO_ID]
    assert id_codes(id_texts(pa.array([" 7.0", "é", " ", None]))).tolist() == expected
    assert (
        id_codes(id_texts(pa.array([7]))).tolist()
        == id_codes(id_texts(pa.array([7.0]))).tolist()
        == expected[:1]
    )


def test_flags_and_config_paths_name_columns(save):
    path = save("Y Pred,truth,x\n1,0,5\n")
    config = settings(predictions=SourceConfig(prediction="y_pred"), labels=SourceConfig(label="truth"))
    for reading in Reading(path, prediction="y_pred", label="TRUTH"), Reading(path, config=config):
        assert (reading["prediction"], reading["label"], reading.block.names) == ([1], [0], ["x"])
    assert "--prediction 'Y Pred'" in Reading(path).notes
    with pytest.raises(DriftwireError, match=r"--label names 'thruth'.*did you mean 'truth'"):
        Reading(path, label="thruth")


def test_each_model_has_its_own_rules(save):
    models = {"a": ModelConfig(threshold=0.3, categorical=("zip",)), "b": ModelConfig(ignore=("zip",))}
    reading = Reading(save("model,prediction,ZIP\na,0.4,150\nb,0.4,150\n"), config=Config(models=models))
    assert (reading["prediction"], reading["zip"]) == ([1, 0.4], ["150", None])


def test_lists_of_features_and_probabilities(save):
    records = [{"prediction": [0.6, 0.4], "features": [5, 6]}, {"prediction": [0.8, 0.2], "features": [7]}]
    path = save(json.dumps(records))
    config = settings(classes=("ham", "spam"))
    reading = Reading(path, config=config)
    assert (reading["prediction"], reading["x0"], reading["x1"]) == (["ham", "ham"], [5, 7], [6, None])
    cut = Config(defaults=replace(config.defaults, threshold=0.3))
    assert Reading(path, config=cut)["prediction"] == ["spam", "ham"]


def test_sample(save):
    sample = sample_file(
        save("Time,y,city\n1,1,Oslo\n2,0,\n3,1,Bodø\n"), settings(labels=SourceConfig(label="y")), rows=2
    )
    assert sample.roles == {"time": "Time", "label": "y"}
    assert sample.columns == {"city": ["Oslo", None], "y": [1, 0]}
