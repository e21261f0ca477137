"""Folders with partition keys, workbooks, and files that are too wide."""

import json
import sys
import zipfile
from datetime import datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from driftwire.formats.files import delimited
from driftwire.formats.files.limits import LONGEST_LINE, MOST_COLUMNS
from driftwire.formats.files.remarks import FileError
from tests.formats.files.reading import Reading, at
from tests.formats.wire.routing import config_of


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        return tmp_path

    return folder


def test_partition_keys_are_columns_and_those_of_the_clock_are_no_features(folder):
    root = folder(
        {
            "model=a/city=New%20York/dt=2026-03-02/part-0.csv": "time,prediction\n2026-03-02 10:00,1\n",
            "model=b/city=__HIVE_DEFAULT_PARTITION__/dt=2026-03-01/part-0.csv": (
                "time,prediction\n2026-03-01 09:00,2\n"
            ),
            "model=b/city=Oslo/dt=2026-03-01/part-1.csv": "time,prediction\n",
            "_SUCCESS": "",
            ".part-0.csv.crc": "crc",
            "README.md": "# Scores",
        }
    )
    expected = {
        "model": ["b", "a"],
        "city": [None, "New York"],
        "time": at("2026-03-01T09:00", "2026-03-02T10:00"),
    }
    for file in (Reading(root), Reading(*root.glob("*/*/*/part-0.csv"))):
        assert file.block.names == ["city"]
        assert {name: file[name] for name in expected} == expected
    assert "'README.md'" in Reading(root).notes


def test_partition_keys_give_the_time_of_rows_that_have_none(folder):
    root = folder({f"year=2026/month=3/day={day}/hour=7/a.csv": f"prediction\n{day}\n" for day in (10, 9)})
    assert Reading(root)["time"] == at("2026-03-09T07:00", "2026-03-10T07:00")


def test_files_are_read_in_the_order_of_their_numbers_and_faults_name_the_file(folder):
    root = folder(
        {f"part-{n}.csv": f"prediction,x\n{n},1\n" for n in (1, 2, 10)}
        | {"part-3.csv": "prediction,x\n3,1\n4\n"}
    )
    file = Reading(root)
    assert file["prediction"] == [1, 2, 3, 10]
    assert "part-3.csv, line 3" in file.notes
    with pytest.raises(FileError, match=r"part-4\.csv, line 1: 2 columns are named"):
        Reading(folder({"part-4.csv": "prediction,x,x\n1,2,3\n"}))


def test_a_folder_may_hold_predictions_and_labels_or_saved_messages(folder):
    root = folder({"t/predictions/1.csv": "id,prediction\na,1\n", "t/labels/1.csv": "id,label\na,0\n"})
    assert Reading(root / "t")["label"] == [0, None]
    root = folder({f"m/{n}.jsonl": json.dumps({"items": [{"p": n}, {"p": 5}]}) + "\n" for n in (1, 2)})
    config = config_of("predictions: {prediction: 'items[*].p'}")
    assert Reading(root / "m", config=config)["prediction"] == [1, 5, 2, 5]


def test_a_folder_with_no_data_is_refused(folder):
    with pytest.raises(FileError, match="no data files"):
        Reading(folder({"_SUCCESS": ""}))


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Scores")
    for row in (
        ["Scores, March"],
        [],
        ["time", "prediction", "city", "amount"],
        [datetime(2026, 3, 2, 10), True, 'Oslo, "NO"\nwest', 1.5],
        [datetime(2026, 3, 2, 11), False, "Ås"],
    ):
        sheet.append(row)
    book.save(tmp_path / "scores.xlsx")
    return tmp_path / "scores.xlsx"


def test_a_workbook_is_read_from_its_longest_sheet(workbook):
    file = Reading(workbook)
    assert file["time"] == at("2026-03-02T10:00", "2026-03-02T11:00")
    assert (file["prediction"], file["city"], file["amount"]) == (
        [1, 0],
        ['Oslo, "NO" west', "Ås"],
        [1.5, None],
    )
    assert "only the longest was read: 'Scores'" in file.notes


def test_a_workbook_names_its_extra_or_its_damage(workbook, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "bad.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(FileError, match="damaged"):
        Reading(tmp_path / "bad.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(FileError, match=r"driftwire\[excel\]"):
        Reading(workbook)


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        (
            "a.csv",
            lambda: ",".join(f"c{n}" for n in range(MOST_COLUMNS + 1)) + "\n1\n",
            "line 1: there are more than",
        ),
        (
            "a.csv",
            lambda: "prediction,x\n1,2\n1," + "x" * (LONGEST_LINE + 1),
            "line 3: this line is longer than 16 MB",
        ),
        (
            "a.jsonl",
            lambda: json.dumps({f"c{n}": 1 for n in range(6000)}) + "\n{}\n",
            "more than 5,000 different",
        ),
        (
            "a.jsonl",
            lambda: json.dumps({"tags": ["a"] * (MOST_COLUMNS + 1)}) + "\n{}\n",
            "more than 20,000 columns",
        ),
    ],
)
def test_text_files_that_are_too_wide_are_refused(save, name, content, problem):
    with pytest.raises(FileError, match=problem):
        Reading(save(content(), name))


@pytest.mark.parametrize(("rows", "problem"), [(1, "rows average over"), (100, "a cell of 'x' is longer")])
def test_a_huge_parquet_cell_is_refused(tmp_path, rows, problem):
    table = pa.table({"prediction": [1] * (rows + 1), "x": ["a"] * rows + ["x" * (LONGEST_LINE + 1)]})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    with pytest.raises(FileError, match=problem):
        Reading(tmp_path / "a.parquet")


def test_columns_that_are_not_watched_are_named(save):
    path = save(
        json.dumps({"prediction": 1, "host": "a", "features": {"x": 1, "y": 2}}) + "\n{}\n", "a.jsonl"
    )
    assert "Not watched: 'host', 'features.y'." in Reading(path, config=config_of("ignore: [y]")).notes


def test_a_huge_cell_of_many_lines_is_refused_but_a_stray_quote_is_not(save, tiny_buffers, monkeypatch):
    monkeypatch.setattr(delimited, "LONGEST_LINE", 10_000)
    monkeypatch.setattr(delimited, "_LONGEST_CELL", 500)
    start = "prediction,x\n" + "1,a\n" * 300
    with pytest.raises(FileError, match="the quoted cell that reaches this line"):
        Reading(save(start + '1,"' + "some words\n" * 2000 + '"\n'))
    assert len(Reading(save(start + '1,"a\n' + "1,a\n" * 5000)).block) == 5300
