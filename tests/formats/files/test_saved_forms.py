"""A file as people save it gives the same rows as a clean one."""

import gzip
import io
import json
import sys
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest

from driftwire.errors import DriftwireError
from tests.formats.files.reading import Reading, at

CLEAN = """\
id,time,amount,city,prediction,label
a1,2026-01-13T10:00:00Z,1212.5,Tromsø,1,0
a2,2026-01-14T11:00:00Z,-13.25,Malmö,0,0
a3,2026-01-15T12:00:00Z,,Tromsø,1,1
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EXPECTED = {
    "model": ["default"] * 3,
    "id": ["a1", "a2", "a3"],
    "time": at("2026-01-13 10:00", "2026-01-14 11:00", "2026-01-15 12:00"),
    "prediction": [1, 0, 1],
    "label": [0, 0, 1],
    "amount": [1212.5, -13.25, None],
    "city": ["Tromsø", "Malmö", "Tromsø"],
}
RECORDS = [
    {name: EXPECTED[name][row] for name in EXPECTED if name != "model"} | {"time": ROWS[row].split(",")[1]}
    for row in range(3)
]
NESTED = [
    {name: record[name] for name in ("id", "time", "prediction", "label")}
    | {"features": {"amount": record["amount"], "city": record["city"]}, "trace": "not a feature"}
    for record in RECORDS
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows code page": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1212", "1.212"),
    "thousands spaces": GERMAN.replace("1212", "1\u00a0212"),
    "thousands commas": CLEAN.replace("1212.5", '"1,212.5"'),
    "minus sign": CLEAN.replace("-13.25", "\u221213.25"),
    "brackets": CLEAN.replace("-13.25", "(13.25)"),
    "units": CLEAN.replace(".5", ".5 kg").replace(".25", ".25 kg"),
    "NA among numbers": CLEAN.replace(",,", ",NA,"),
    "booleans": CLEAN.replace(",1,0", ",TRUE,false").replace(",1,1", ",1.0,True"),
    "header case and spaces": " ID ,Time,amount ,city,PREDICTION,Label\n" + "".join(ROWS),
    "spaces after separators": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + row.strip().replace(",", '", "') + '"\n' for row in (HEADER, *ROWS)),
    "title": "Scores, January\n\nExported by:,Ada\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "units row": HEADER + ",UTC,NOK,,,\n" + "".join(ROWS),
    "empty rows": "\n" + HEADER + ROWS[0] + "\n  \n,,,,,\n" + "".join(ROWS[1:]) + ",,,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "saved index": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "row names from R": HEADER + "".join(f'"{n}",{row}' for n, row in enumerate(ROWS, 1)),
    "spaces between cells": CLEAN.replace(",,", ",NA,").replace(",", " "),
    "totals": CLEAN + "Total,,1199.25,,2,1\n",
    "two files end to end": (HEADER + ROWS[0]).encode("utf-8-sig")
    + (HEADER + "".join(ROWS[1:])).encode("utf-8-sig"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "JSON lines": lines(RECORDS),
    "JSON lines with NaN": lines(RECORDS).replace("null", "NaN"),
    "Kafka messages": lines(NESTED),
    "JSON array": json.dumps(RECORDS),
    "indented JSON in UTF-16": json.dumps(NESTED, indent=2).encode("utf-16"),
    "objects one after another": "".join(json.dumps(record, indent=1) for record in NESTED),
    "wrapped array": json.dumps({"count": 3, "rows": RECORDS}),
    "JSON by column": json.dumps({k: {str(n): r[k] for n, r in enumerate(RECORDS)} for k in RECORDS[0]}),
    "JSON split": json.dumps({"columns": list(RECORDS[0]), "data": [list(r.values()) for r in RECORDS]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_rows(form, save):
    reading = Reading(save(FORMS[form], "export"))
    assert reading.columns == EXPECTED
    assert reading.refused == 0


@pytest.mark.parametrize("records", [RECORDS, NESTED])
def test_parquet(records, tmp_path):
    table = pa.Table.from_pylist(
        [r | {"time": datetime.fromisoformat(r["time"]).astimezone(UTC)} for r in records]
    )
    table = table.set_column(0, "id", table["id"].dictionary_encode())
    pyarrow.parquet.write_table(table, tmp_path / "scores", row_group_size=2)
    assert Reading(tmp_path / "scores").columns == EXPECTED


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert Reading(Path("-")).columns == EXPECTED


def test_header_is_told_from_data(save):
    assert Reading(save("kind,value\nprediction,1\nlabel,2\n"))["kind"] == ["prediction", "label"]
    assert Reading(save("x\n1,5\n2,25\n3\n"))["x"] == [1.5, 2.25, 3]


def test_named_encoding(save):
    assert Reading(save("city\nМосква\n".encode("cp1251")), encoding="cp1251")["city"] == ["Москва"]


def test_legacy_text_far_into_the_file(save, tiny_buffers):
    reading = Reading(save(("city,label\n" + "Oslo,1\n" * 12_000 + "Malmö,0\n").encode("cp1252")))
    assert reading["city"][-1] == "Malmö"
    assert "--encoding" in reading.notes


@pytest.mark.parametrize("kind", ["csv", "lines", "array"])
def test_where_a_file_is_cut_changes_nothing(kind, save, tiny_buffers):
    notes = ["ø, and\n«more»", 'a "b"', "c"] * 200
    records = [{"note": note, "label": n} for n, note in enumerate(notes)]
    rows = "".join('"{}",{}\r\n'.format(r["note"].replace('"', '""'), r["label"]) for r in records)
    content = {"csv": f"note,label\r\n{rows}", "lines": lines(records), "array": json.dumps(records)}[kind]
    reading = Reading(save(content, "data"))
    assert (reading["note"], reading["label"]) == (notes, list(range(600)))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "is empty"),
        (HEADER, "nothing below the header"),
        ("1.5,0,1\n2.5,1,1\n", "line 1: '1.5' is a value"),
        ("a,0,1\nb,1,1\n", "line 1: '0' is a value"),
        ("a,a,label\n1,2,3\n", "2 columns are named 'a'"),
        ("Label,LABEL\n1,0\n", "both 'Label' and 'LABEL'"),
        (b"PK\x03\x04" + bytes(50), "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1" + bytes(50), "damaged"),
        ('[\n{"label": 1},\n{"label": oops}]', "line 3: not valid JSON"),
        ('[{"label": 1}, {"label": 0}', "not valid JSON"),
        ("[" * 100_000, "JSON"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_files_name_the_cause(content, complaint, save):
    with pytest.raises(DriftwireError, match=complaint):
        Reading(save(content))


def test_missing_file(tmp_path):
    with pytest.raises(DriftwireError, match=r"nothing\.csv: cannot be read: No such file"):
        Reading(tmp_path / "nothing.csv")


def test_bad_rows_are_counted_and_cost_no_other_row(save):
    reading = Reading(save('city,label\nOslo,1\nBergen,0,extra\n"Bodø,1\nMolde,0\nshort\n"Mo, i Rana",1\n'))
    assert reading["city"] == ["Oslo", "Molde", "Mo, i Rana"]
    assert reading.refused == 3
    assert "first at line 3: 'Bergen,0,extra'" in reading.notes
    assert "quote is not closed (line 4" in reading.notes


def test_bad_json_lines_are_counted(save):
    reading = Reading(save('{"label": 1\n{"label": 0}\n\n[1]\n{"label": 1}\n{"label', "data.jsonl"))
    assert (reading["label"], reading.refused) == ([0, 1], 3)
    assert "not a JSON object (line 4" in reading.notes


def test_air_quality_as_published(shared_data):
    path = shared_data / "AirQualityUCI.csv"
    assert "--missing -200" in Reading(path).notes
    reading = Reading(path, missing=("-200",))
    assert (len(reading.block), len(reading.block.names), reading.refused) == (9357, 13, 0)
    assert reading["time"][:: 9357 - 1] == at("2004-03-10 18:00", "2005-04-04 14:00")
    assert reading["CO(GT)"][:2] == [2.6, 2]
    assert reading["CO(GT)"].count(None) == 1683
    assert "--missing" not in reading.notes
