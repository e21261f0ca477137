"""Files give the same vectors and items as the same records do on a topic, and `send` keeps them."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from driftwire.config.load import load_config
from driftwire.extras import length_of, unpack
from driftwire.formats.files import FileOptions, open_history
from driftwire.send.outgoing import outgoing
from tests.formats.files.reading import Reading
from tests.formats.test_extras import rows_of

LONG = [n / 7 for n in range(70)]
CASES = {
    "embedding": ("", [{"features": {"e": LONG, "b": 1}}, {"features": {"e": None, "b": 2}}]),
    "two lengths": ("", [{"features": {"e": LONG}}, {"features": {"e": LONG[:40]}}]),
    "bare list": ("", [{"features": LONG}]),
    "short bare list": ("", [{"features": LONG[:40]}]),
    "named": ("vectors: [e]", [{"features": {"e": [1, 2]}}]),
    "image": ("", [{"features": {"e": [LONG, LONG]}}]),
    "pattern": ("vectors: ['e_*']", [{"features": {"e_10": 1, "e_9": 2, "b": 3}}]),
    "picked item": ("predictions: {features: {b: 'e[3]'}}", [{"e": LONG}]),
    "outputs": ("", [{"prediction": [700.5, 3], "label": [650, 4]}]),
    "by name": ("", [{"prediction": {"price": 700.5, "days": 3}, "label": {"price": 650, "days": 4}}]),
    "tags": ("", [{"prediction": tags, "label": tags[::-1]} for tags in (["a", "b"], [], ["c"])]),
    "logits": ("", [{"prediction": LONG, "label": 3}]),
    "confidence": ("", [{"prediction": {"class": "cat", "confidence": 0.9}}]),
    "ranked": ("", [{"prediction": [{"id": "a", "score": 9.0}, {"id": "b", "score": 4.0}], "label": "a"}]),
}


def contents(rows):
    extras = [None] * len(rows) if rows.extras is None else rows.extras.tolist()
    return extras, *(np.nan_to_num(column, nan=-1).tolist() for column in (rows.prediction, rows.label))


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
@pytest.mark.parametrize("case", CASES)
def test_files_topics_and_send_agree(tmp_path, case, suffix):
    settings, records = CASES[case]
    records = [{"id": f"r{n}", "prediction": 1} | record for n, record in enumerate(records * 2)]
    path = tmp_path / f"records.{suffix}"
    if suffix == "parquet":
        pyarrow.parquet.write_table(pa.Table.from_pylist(records), path)
    else:
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
    (tmp_path / "config.yaml").write_text(settings)
    config = load_config(tmp_path / "config.yaml")

    (rows,) = rows_of(records, settings)
    block = Reading(path, config=config).block
    assert contents(block) == contents(rows)
    assert set(block.names) == set(rows.layouts[0] if rows.layouts else ())

    with open_history([path], config, FileOptions(), keep_id_text=True) as history:
        sent = [message.value for messages, _ in outgoing(history, "", 0) for message in messages]
    (again,) = rows_of(sent, settings)
    assert contents(again)[1:] == contents(rows)[1:]
    assert case == "logits" or contents(again) == contents(rows)


def test_a_wide_vector_counts_as_one_column(tmp_path):
    record = {"a": [0.5] * 4096, "b": [0.25] * 4096, "price": 1}
    (tmp_path / "wide.jsonl").write_text(json.dumps(record))
    reading = Reading(tmp_path / "wide.jsonl")
    assert reading.block.names == ["price"]
    assert [length_of(vector) for vector in unpack(reading.block.extras[0]).vectors.values()] == [4096] * 2
    assert "'a' was read as one vector" in reading.notes
