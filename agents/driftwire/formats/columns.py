"""Builds, merges and cuts the column form of rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from driftwire.events import ANY_MODEL
from driftwire.extras import Packed, column_of, size_of
from driftwire.formats.reading import Row
from driftwire.formats.rules import Texts
from driftwire.log import (
    BLANK_LABEL,
    BLANK_PREDICTION,
    DEFAULT_MODEL,
    NO_LAYOUT,
    OWN_TIME,
    REFUSED,
    UNNAMED,
    Rows,
    partition_of,
)
from driftwire.values import NO_ID, Floats, Ints, id_code, is_text

_CHUNK_BYTES = 880_000
_ROW_BYTES = 73
_TEXT_OVERHEAD = 12
_PER_ROW = ("position", "flags", "id", "time", "arrival", "prediction", "label", "score", "alias")


def to_columns(entries: Sequence[tuple[int, int, str, Row]], texts: Texts) -> Rows:
    """Each entry is a position, an arrival time, a model and a row."""
    models: dict[str, int] = {}
    layouts: dict[tuple[str, ...], int] = {}
    rows = [entry[3] for entry in entries]
    keys = max((len(row.segments) for row in rows), default=0)
    segments = [row.segments + (math.nan,) * (keys - len(row.segments)) for row in rows] if keys else []
    model = [models.setdefault(entry[2], len(models)) for entry in entries]
    layout = [
        NO_LAYOUT if row.features is None else layouts.setdefault(tuple(row.features), len(layouts))
        for row in rows
    ]
    extras = [row.extras for row in rows]
    flags = [REFUSED * row.refused | OWN_TIME * (row.time is not None) | row.blank for row in rows]
    return Rows(
        models=list(models),
        model=np.array(model, np.int32),
        position=np.array([entry[0] for entry in entries], np.int64),
        flags=np.array(flags, np.uint8),
        id=np.array([NO_ID if row.id is None else id_code(row.id) for row in rows], np.int64),
        time=np.array(
            [arrival if row.time is None else row.time for _, arrival, _, row in entries], np.int64
        ),
        arrival=np.array([entry[1] for entry in entries], np.int64),
        prediction=np.array([row.prediction for row in rows], np.float64),
        label=np.array([row.label for row in rows], np.float64),
        segments=np.array(segments, np.float64).reshape(len(rows), keys),
        layouts=[list(names) for names in layouts],
        layout=np.array(layout, np.int32),
        values=np.array([code for row in rows if row.features for code in row.features.values()], np.float64),
        texts=texts,
        score=np.array([row.score for row in rows], np.float64),
        alias=np.array([NO_ID if row.alias is None else id_code(row.alias) for row in rows], np.int64),
        extras=column_of(extras, len(rows)) if any(extras) else None,
    )


def merge(parts: Sequence[Rows]) -> Rows:
    """Rows in order of position. A model or a layout may be listed twice in the result."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    keys = max(part.segments.shape[1] for part in parts)
    models: list[str] = []
    layouts: list[list[str]] = []
    model, layout, segments = [], [], []
    for part in parts:
        model.append(part.model + len(models))
        layout.append(np.where(part.layout == NO_LAYOUT, NO_LAYOUT, part.layout + len(layouts)))
        segments.append(
            np.hstack([part.segments, np.full((len(part), keys - part.segments.shape[1]), np.nan)])
        )
        models += part.models
        layouts += part.layouts
    joined = Rows(
        models=models,
        model=np.concatenate(model),
        segments=np.concatenate(segments),
        layouts=layouts,
        layout=np.concatenate(layout),
        values=np.concatenate([part.values for part in parts]),
        texts={code: text for part in parts for code, text in part.texts.items()},
        extras=joined_extras([(part.extras, len(part)) for part in parts]),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _PER_ROW},
    )
    return take(joined, np.argsort(joined.position, kind="stable"))


def joined_extras(parts: Sequence[tuple[Packed | None, int]]) -> Packed | None:
    """Each part comes with its number of rows."""
    if all(extras is None for extras, _ in parts):
        return None
    return np.concatenate([np.full(rows, None) if extras is None else extras for extras, rows in parts])


def spans(starts: Ints, widths: Ints) -> Ints:
    """The indexes of several ranges, end to end."""
    ends = np.cumsum(widths)
    indexes: Ints = np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - widths), widths)
    return indexes


def take(rows: Rows, index: Ints) -> Rows:
    values = rows.values
    if len(values):
        widths = rows.widths()
        if widths.min() == widths.max():
            values = values.reshape(len(rows), -1)[index].ravel()
        else:
            values = values[spans((np.cumsum(widths) - widths)[index], widths[index])]
    columns = {name: getattr(rows, name)[index] for name in (*_PER_ROW, "model", "segments", "layout")}
    return replace(rows, values=values, extras=None if rows.extras is None else rows.extras[index], **columns)


def flag_unnamed_labels(rows: Rows) -> None:
    """Those of the model `default` that are on their own."""
    if DEFAULT_MODEL in rows.models:
        is_label = ~np.isnan(rows.label) | (rows.flags & BLANK_LABEL != 0)
        is_alone = (
            np.isnan(rows.prediction) & (rows.layout == NO_LAYOUT) & (rows.flags & BLANK_PREDICTION == 0)
        )
        is_default = np.array([model == DEFAULT_MODEL for model in rows.models])[rows.model]
        rows.flags[is_default & is_label & is_alone & (rows.id != NO_ID)] |= UNNAMED


def by_partition(rows: Rows, partitions: int) -> Iterator[tuple[int, Rows]]:
    """Pieces that each fit one Kafka message, for the partition of the log that their models belong to.

    Labels that name no model go to every partition.
    """
    if not len(rows):
        return
    of_model = np.array([partition_of(model, partitions) for model in rows.models])
    of_row = of_model[rows.model]
    if (unnamed := rows.flags & UNNAMED != 0).any():
        model = np.where(unnamed, np.int32(len(rows.models)), rows.model)
        copies = replace(rows, models=[*rows.models, ANY_MODEL], model=model)
        for partition in range(partitions):
            own = rows if partition == of_row[unnamed.argmax()] else copies
            if not (wanted := unnamed | (of_row == partition)).all():
                own = take(own, np.flatnonzero(wanted))
            yield from ((partition, piece) for piece in _fitting(own))
        return
    used = np.flatnonzero(np.bincount(of_row)).tolist()
    for partition in used:
        own = rows if len(used) == 1 else take(rows, np.flatnonzero(of_row == partition))
        for piece in _fitting(own):
            yield partition, piece


def _fitting(rows: Rows) -> Iterator[Rows]:
    size = len(rows) * _ROW_BYTES + rows.segments.nbytes + rows.values.nbytes + size_of(rows.extras)
    if size <= _CHUNK_BYTES:
        rows = _trimmed(rows)
        names = [*rows.models, *rows.texts.values(), *(name for names in rows.layouts for name in names)]
        size += len("".join(names).encode()) + _TEXT_OVERHEAD * len(names)
    if size <= _CHUNK_BYTES or len(rows) == 1:
        yield rows
        return
    for index in np.array_split(np.arange(len(rows)), min(len(rows), size * 9 // 8 // _CHUNK_BYTES + 1)):
        yield from _fitting(take(rows, index))


def _trimmed(rows: Rows) -> Rows:
    """With only the models, layouts and texts that the rows use, once each."""
    models: dict[str, int] = {}
    layouts: dict[tuple[str, ...], int] = {}
    new_model = np.zeros(len(rows.models), np.int32)
    new_layout = np.full(len(rows.layouts) + 1, NO_LAYOUT, np.int32)
    used = np.flatnonzero(np.bincount(rows.model)).tolist()
    new_model[used] = [models.setdefault(rows.models[old], len(models)) for old in used]
    used = np.flatnonzero(np.bincount(rows.layout + 1)[1:]).tolist()
    new_layout[used] = [layouts.setdefault(tuple(rows.layouts[old]), len(layouts)) for old in used]
    return replace(
        rows,
        models=list(models),
        model=new_model[rows.model],
        layouts=[list(names) for names in layouts],
        layout=new_layout[rows.layout],
        texts=_texts_in([rows.prediction, rows.label, rows.segments, rows.values], rows.texts),
    )


def _texts_in(columns: list[Floats], texts: Texts) -> Texts:
    if not texts:
        return {}
    codes = np.unique(np.concatenate([column[is_text(column)] for column in columns]))
    return {code: texts[code] for code in codes.tolist()}
