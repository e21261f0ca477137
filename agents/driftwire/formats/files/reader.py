"""From one file's batches of columns to blocks of rows."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from driftwire.config.ranges import LONGEST_NAME, is_model_name
from driftwire.config.scalars import normal_text, read_scalar
from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.cells import Cells, marks_of, note_near_twin, sample_texts
from driftwire.formats.files.columns import ColumnFinder, Columns, could_be_times
from driftwire.formats.files.ids import id_codes, id_texts
from driftwire.formats.files.limits import MOST_COLUMNS, too_wide
from driftwire.formats.files.lists import Lists, holds_numbers
from driftwire.formats.files.markers import likely_marker
from driftwire.formats.files.models import Models
from driftwire.formats.files.moments import NO_TIME, MomentReader, joined
from driftwire.formats.files.nested import NestedTable
from driftwire.formats.files.numbers import decimal_mark, read_spelled
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.several import Several
from driftwire.formats.files.table import Batch, Table, distinct, filled, to_bools
from driftwire.formats.rules import Texts, code_of
from driftwire.values import NO_ID, TEXT_FLOOR, Bools, Floats, Ints

_LEAST_FOR_UNIQUE = 200
_MARKER_SAMPLE = 20_000
_EMPTY_TIME = r"^\s*(|nat|nan|null|none|n/?a|\\n)\s*$"


@dataclass
class Understanding:
    """How a file's columns were taken."""

    format: str
    roles: dict[str, str] = field(default_factory=dict)
    features: dict[str, bool] = field(default_factory=dict)
    """Whether each has had a value."""
    is_unique: dict[str, bool] = field(default_factory=dict)
    """Whether each would-be feature was left out for holding another text in nearly every row."""
    markers: Counter[float] = field(default_factory=Counter)
    """In how many columns each number seems to stand for a missing value."""


class TableReader:
    """Values are read, but no model's rules are applied yet: `send` leaves that to the worker."""

    def __init__(
        self, table: Table, remarks: Remarks, finder: ColumnFinder, models: Models, options: FileOptions
    ) -> None:
        self.understanding = Understanding(table.format)
        self._table, self._remarks, self._finder = NestedTable(table, finder.stays_text), remarks, finder
        self._models, self._options = models, options
        self._missing = [code_of(marker, {}) for marker in options.missing]
        self._moments = MomentReader(options.date_order, remarks, self._whole_time_column)
        self._lists = Lists(finder.shortest_vector)
        self._cells: dict[tuple[str, bool], Cells] = {}
        self._categorical: set[str] = set()
        self._marks: dict[str, str] = {}
        self._file_marks: set[str] = set()
        self._model_spellings: dict[str, str] = {}
        self._time_columns: tuple[str, str | None] = ("", None)
        self._rows = 0

    def blocks(self, keep_id_text: bool) -> Iterator[Block]:
        names, columns = None, Columns()
        for unopened in self._table.batches(self._remarks):
            batch = self._lists.opened(unopened, self._remarks)
            whole = [
                name
                for name in batch.lists
                if self._lists.is_whole(name) and holds_numbers(batch.lists[name].type)
            ]
            if names != [*batch.columns, *whole]:
                names, columns = (
                    [*batch.columns, *whole],
                    self._finder.find(batch.columns, self._remarks, whole),
                )
                self._learn(batch, columns)
            block = self._block(batch, columns, keep_id_text)
            self._rows += len(block)
            if len(block):
                yield block

    def _learn(self, batch: Batch, columns: Columns) -> None:
        roles, is_unique = self.understanding.roles, self.understanding.is_unique
        roles |= columns.roles
        if columns.clock:
            roles["time"] = f"{columns.roles['time']},{columns.clock}"
        roles |= {role: outer for role, (outer, _) in columns.parts.items() if role != "score"}
        for name in (*columns.vectors, *columns.gathered):
            self.understanding.features[name] = True
            self._remarks.note(f"{quoted(name)} was read as one vector.")
        if len(is_unique.keys() | batch.columns.keys()) > MOST_COLUMNS:
            raise too_wide(self._remarks)
        self._categorical = {
            name for own, name in columns.features.items() if self._finder.is_categorical(own)
        }
        if "time" in columns.roles:
            self._time_columns = (columns.roles["time"], columns.clock)
        values = [*columns.features.values(), *map(columns.roles.get, ("prediction", "score", "label"))]
        self._marks = marks_of({name: batch.columns[name] for name in values if name}) | self._marks
        self._file_marks = set(self._marks.values())
        for feature, name in list(columns.features.items()):
            if name not in is_unique:
                is_unique[name] = self._options.features is None and _is_unique(batch.columns[name])
            if is_unique[name]:
                del columns.features[feature]
                self._remarks.note(
                    f"{quoted(name)} was left out: nearly every row has another text there. "
                    "To watch it all the same, list it in --features."
                )

    def _block(self, batch: Batch, columns: Columns, keep_id_text: bool) -> Block:
        count, texts = len(batch.lines), Texts()
        names = sorted(columns.features)
        read = {
            name: self._codes(batch, name, texts, name in self._categorical)
            for name in dict.fromkeys(columns.features.values())
        }
        features, has_features = np.empty((count, len(names))), np.zeros(count, bool)
        for place, feature in enumerate(names):
            name = columns.features[feature]
            features[:, place] = read[name]
            has_features |= batch.columns[name].null_count == 0 or filled(batch.columns[name])
            if not self.understanding.features.get(feature):
                self.understanding.features[feature] = not np.isnan(read[name]).all()
        segments = np.full((count, len(self._models.segment_keys)), np.nan)
        for key, name in columns.segments.items():
            own = read[name] if name in self._categorical else self._codes(batch, name, texts, True)
            segments[:, self._models.segment_keys.index(key)] = own
        ids = id_texts(batch.columns[columns.roles["id"]]) if "id" in columns.roles else None
        model = self._model(batch, columns.roles.get("model"))
        time, usable = self._time(batch, columns, model)
        prediction = self._codes(batch, columns.roles.get("prediction"), texts)
        beside = columns.roles.get("score")
        score = read[beside].copy() if beside in read else self._codes(batch, beside, {})
        label = self._codes(batch, columns.roles.get("label"), texts)
        several = Several(batch, model, self._models, self._codes, self._remarks)
        for row, rules, given in several.values(columns, "score"):
            known = 0.0 if "prediction" in columns.parts else prediction[row]
            score[row] = rules.score(given, known, self._models.names_score)
        score[score >= TEXT_FLOOR] = np.nan
        several.take_predictions(columns, prediction, score, texts)
        several.take_labels(columns, label, texts)
        several.take_vectors(columns)
        has_features |= several.has_vectors
        block = Block(
            time=time,
            order=batch.lines,
            model=model,
            id=np.full(count, NO_ID, np.int64) if ids is None else id_codes(ids),
            prediction=prediction,
            score=score,
            label=label,
            has_features=has_features,
            segments=segments,
            id_text=_objects(ids, count) if keep_id_text else None,
            names=names,
            features=features,
            texts=texts,
            extras=several.packed(lambda: [] if ids is None else ids.to_pylist()),
        )
        empty = usable & np.isnan(block.prediction) & np.isnan(block.label) & ~has_features
        if empty.any():
            outcome = "passed over: no prediction, label or feature"
            self._remarks.tally("row", outcome, empty.sum(), batch.lines[empty][0], None)
        usable &= ~empty
        if "prediction" in columns.roles and (blank := usable & np.isnan(block.prediction)).any():
            self._remarks.tally("row", "had no prediction", blank.sum(), batch.lines[blank][0], None)
        return block if usable.all() else block[usable]

    def _codes(self, batch: Batch, name: str | None, texts: Texts, is_exact: bool = False) -> Floats:
        if name is None:
            return np.full(len(batch.lines), np.nan)
        if (name, is_exact) not in self._cells:
            # A segment that is a feature too is read twice, and remarked on once.
            remarks = Remarks(self._remarks.name) if (name, False) in self._cells else self._remarks
            self._cells[name, is_exact] = Cells(name, remarks, self._known_mark(name), self._settle_mark)
        cells, column = self._cells[name, is_exact], batch.columns[name]
        if is_exact:
            codes = cells.exact_codes(column, batch.lines, texts, self._missing)
        else:
            codes = cells.codes(column, batch.lines, texts)
        if self._missing:
            codes[np.isin(codes, self._missing)] = np.nan
        if self._rows < _MARKER_SAMPLE and (marker := likely_marker(codes[:_MARKER_SAMPLE])) is not None:
            self.understanding.markers[marker] += 1
        return codes

    def _known_mark(self, name: str) -> str | None:
        marks = set(self._file_marks) or ({"."} if self._table.typed else set())
        return self._options.decimal or self._marks.get(name) or (marks.pop() if len(marks) == 1 else None)

    def _settle_mark(self, name: str, value: str, line: int) -> str:
        if "," not in value:
            return "."
        for batch in self._table.batches(Remarks("")):
            column = batch.columns.get(name)
            if column is not None and (mark := decimal_mark(distinct(column.cast(pa.string()))[0])):
                return mark
        raise self._remarks.error(
            f"{quoted(value)} in {quoted(name)} has a decimal comma or a thousands comma, and no other "
            "number tells which; give --decimal , or --decimal .",
            line,
        )

    def _model(self, batch: Batch, name: str | None) -> NDArray[np.int32]:
        if name is None:
            return np.full(len(batch.lines), NO_MODEL, np.int32)
        written, places = distinct(batch.columns[name].cast(pa.string()))
        numbers: list[int] = []
        for text in written:
            model = normal_text(text).strip()
            if model and not is_model_name(model):
                raise self._remarks.error(
                    f"{quoted(model)} cannot name a model; use at most {LONGEST_NAME} printable characters",
                    batch.lines[np.argmax(places == len(numbers))],
                )
            numbers.append(self._models.number(model) if model else NO_MODEL)
            note_near_twin(model, self._model_spellings, quoted(name), self._remarks)
        most = self._models.config.limits.models
        if len(self._models.names) > most:
            raise self._remarks.error(
                f"{quoted(name)} names more than {most:,} models; if it is a feature, list it in --features, "
                "and otherwise raise limits.models"
            )
        return np.array([*numbers, NO_MODEL], np.int32)[places]

    def _time(self, batch: Batch, columns: Columns, model: NDArray[np.int32]) -> tuple[Ints, Bools]:
        """The times, and the rows that are not refused for theirs."""
        if "time" not in columns.roles:
            return np.full(len(model), NO_TIME), np.ones(len(model), bool)
        column = batch.columns[columns.roles["time"]]
        if columns.clock:
            column = joined(column, batch.columns[columns.clock])
        moments = self._moments.read(column, batch.lines)
        for rules, rows in self._models.by_rules(model).items():
            if rules.zone.key != "UTC":
                moments.place_in(rules.zone, rows)
        unread = (moments.time == NO_TIME) & filled(column)
        if unread.any():
            unread &= ~to_bools(
                pc.match_substring_regex(column.cast(pa.string()), _EMPTY_TIME, ignore_case=True)
            )
        if unread.any():
            line, example = int(batch.lines[unread][0]), column[int(unread.argmax())].as_py()
            if not self._rows and (moments.time == NO_TIME).all():
                raise self._remarks.error(
                    f"{quoted(example)} in {quoted(columns.roles['time'])} is no date or epoch number; name "
                    "the time with --time COL or --time DATE,CLOCK, or go without: --time ''",
                    line,
                )
            self._remarks.refuse("the time cannot be read", unread.sum(), line, example)
        return moments.time, ~unread

    def _whole_time_column(self) -> Iterator[pa.Array]:
        name = self._time_columns[0]
        return (batch.columns[name] for batch in self._table.batches(Remarks("")) if name in batch.columns)


def _is_unique(column: pa.Array) -> bool:
    """Whether a column holds ids, dates or free text, in which no mix of categories can shift."""
    sample = sample_texts(column.cast(pa.string()) if pa.types.is_temporal(column.type) else column)
    # Among 100,000 merchants, one may yet take over. Times that repeat now and then are still times.
    share = 0.9 if sample and could_be_times(column) else 0.995
    if len(sample) < _LEAST_FOR_UNIQUE or len(set(sample)) < share * len(sample):
        return False
    return not any(isinstance(read_scalar(text), float) or read_spelled(text) for text in sample[:20:2])


def _objects(ids: pa.Array | None, count: int) -> NDArray[np.object_]:
    return np.full(count, None, object) if ids is None else ids.to_numpy(zero_copy_only=False)
