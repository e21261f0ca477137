"""Any number of files as one stream of rows in time order.

Every file is read to its end first. So a fault or an ambiguity stops the run before any result is given,
and the number of rows is known in advance.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Config
from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.captured import CaptureReader
from driftwire.formats.files.columns import ColumnFinder, lookalike_hints
from driftwire.formats.files.directory import Directory
from driftwire.formats.files.folders import FileSet, file_sets
from driftwire.formats.files.holders import share_unnamed_labels
from driftwire.formats.files.models import Models
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.part import Part
from driftwire.formats.files.reader import TableReader
from driftwire.formats.files.remarks import FileError, quoted
from driftwire.formats.files.spool import Spool, gathered
from driftwire.formats.files.stream import STANDARD_INPUT
from driftwire.formats.topic import DEFAULT_MODEL
from driftwire.text import counted
from driftwire.values import ROW_CLOCK_END, SECOND, number_name

Progress = Callable[[str, int, int], None]
"""Is told what is being done, how much of it is done, and how much there is."""

_BLOCK_BYTES = 4 << 20


def no_progress(task: str, done: int, total: int) -> None:
    pass


class History:
    def __init__(self, config: Config, options: FileOptions, cleanup: ExitStack, keep_id_text: bool) -> None:
        self.parts: list[Part] = []
        self.files: list[FileSet] = []
        self.models = Models(config, options.model, bool(options.score))
        self.finder = ColumnFinder(config, options)
        self._options, self._cleanup, self._keep_id_text = options, cleanup, keep_id_text
        self._spool = Spool(cleanup)

    @property
    def rows(self) -> int:
        return sum(part.rows + part.added_rows for part in self.parts)

    @property
    def has_times(self) -> bool:
        return any(part.has_times for part in self.parts)

    def read(self, file: FileSet, progress: Progress = no_progress) -> None:
        table = file.table(self.finder.expected())
        options = self._options
        names_columns = options.prediction or options.score or options.label or options.features
        capture = None if names_columns else CaptureReader.of(table, file.remarks, self.models)
        reader = capture or TableReader(table, file.remarks, self.finder, self.models, self._options)
        part = Part(file.remarks, reader.understanding, self.rows, capture)
        for block in reader.blocks(self._keep_id_text):
            part.keep(block, self._spool)
            progress(f"Reading {file.remarks.name}", file.bytes_read, file.size)
        file.remarks.member = None
        self.parts.append(part)
        self.files.append(file)

    def check(self) -> None:
        """Refuse files that give nothing to analyse, or that cannot be put together."""
        for part in self.parts:
            if not part.rows:
                why = " ".join(part.remarks.sentences()[:3]) or "There is nothing below the header."
                raise part.remarks.error(f"no row has a prediction, a label or a feature. {why}")
        leaders = self._leaders()
        halves = any(part.predictions for part in self.parts) and not all(p.predictions for p in self.parts)
        for part in self.parts:
            if not part.ids and (halves or len(leaders) < len(self.parts)):
                raise part.remarks.error(
                    "there is no id by which to join it to the other files; name the column with --id"
                    if halves or not self.has_times
                    else "some of the files have times and some have none; give --time '' to go without"
                )

    def share_labels(self) -> None:
        """Call it once all files are read. `send` and `--model` keep the labels that match no prediction."""
        keep_unmatched = self._keep_id_text or bool(self._options.model)
        share_unnamed_labels(self.parts, self.models, self._spool, keep_unmatched)

    def _leaders(self) -> list[Part]:
        """The files that set the pace. A row of any other is put beside the row that has its id."""
        ranks = (lambda p: p.has_times, lambda p: p.predictions, lambda p: p.features, lambda p: True)
        return next(parts for rank in ranks if (parts := list(filter(rank, self.parts))))

    def blocks(self, ruled: bool = True, row_clock: int = 0) -> Iterator[Block]:
        """If no file has times, rows are a second apart from `row_clock` on."""
        leaders = self._leaders()
        takes_models = any(part.named_models and part.predictions for part in leaders)
        followers = [
            p
            for p in self.parts
            if p not in leaders or (takes_models and not p.named_models and not p.predictions)
        ]
        directory = None
        if followers:
            sources = [part for part in leaders if part not in followers]
            by_model = all(part.named_models == part.rows for part in self.parts)
            leading = (block for part in sources for block in self._timed(part, leaders, row_clock))
            directory = Directory(leading, sum(part.rows for part in sources), by_model, self._spool)
        runs: list[Iterator[Block]] = []
        for part in self.parts:
            blocks = self._timed(part, leaders, row_clock)
            if directory and part in followers:
                blocks = directory.complete(blocks, take_times=part not in leaders)
            blocks = self._finished(part, blocks, ruled)
            runs += self._spool.sorted_runs(blocks) if part.out_of_order or part not in leaders else [blocks]
        return gathered(self._spool.merged(runs), _BLOCK_BYTES)

    def _timed(self, part: Part, leaders: list[Part], row_clock: int) -> Iterator[Block]:
        skipped = sum(
            other.rows for other in self.parts if other.first_row < part.first_row and other not in leaders
        )
        for block in part.blocks(self._spool):
            if not part.has_times:
                block.time = row_clock + (block.order - skipped) * SECOND
            yield block

    def _finished(self, part: Part, blocks: Iterator[Block], ruled: bool) -> Iterator[Block]:
        keeps_features = part not in self._outvoted()
        for block in blocks:
            if (unnamed := block.model == NO_MODEL).any():
                block.model[unnamed] = self.models.number(self.models.fallback)
            if not keeps_features:
                block.names, block.features = [], np.empty((len(block), 0))
                block.has_features[:] = False
            yield self.models.ruled(block) if ruled and not part.capture else block

    def _outvoted(self) -> list[Part]:
        """Files whose spare columns are no features, because a file of another kind has those.

        A record has one feature vector, so a reviewer's name beside the labels would displace the real one.
        """
        best = max(
            self.parts,
            key=lambda p: (bool(p.features), not (p.predictions or p.labels), len(p.understanding.features)),
        )
        kind = (bool(best.predictions), bool(best.labels))
        return [
            part
            for part in self.parts
            if part.features
            and (bool(part.predictions), bool(part.labels)) != kind
            and not part.understanding.features.keys() & best.understanding.features.keys()
            and not (part.predictions and best.predictions)
        ]

    def notes(self, part: Part) -> list[str]:
        """Sentences on how a file was read, the gravest first."""
        found = part.understanding
        notes = [*self._marker_notes(found.markers), *part.remarks.sentences()]
        if part in self._outvoted():
            notes.append(f"{_listed(found.features)} left out, since another file has the features.")
        elif empty := [name for name, has_value in found.features.items() if not has_value]:
            notes.append(f"{_listed(empty)} left out for having no values.")
        lacking = {"prediction", "label", "id"} - {role for p in self.parts for role in p.understanding.roles}
        notes += () if part.capture else lookalike_hints(list(found.features), lacking)
        if part.out_of_order:
            notes.append(f"Sorted by time: {counted(part.out_of_order, 'row')} came before the row above.")
            if part.latest < ROW_CLOCK_END:
                notes.append(
                    "The times are small numbers rather than dates. If they are no times, give --time ''."
                )
        if part not in self._leaders():
            notes.append(
                "There is no time, so each row was put beside the row with its id in the other files."
            )
        elif not part.has_times:
            notes.append("There is no time, so rows were taken in order, one a second.")
        elif len(self.parts) == 1 and part.earliest == part.latest and part.rows > 1:
            notes.append("All rows have one time, so they have no order. To use the file's, give --time ''.")
        config = self.models.config
        if (
            len(config.models) > 1
            and self.models.fallback == DEFAULT_MODEL
            and not any(p.named_models for p in self.parts)
        ):
            notes.append("No row names its model, so no model's own settings apply; choose one with --model.")
        return notes

    def _marker_notes(self, markers: Counter[float]) -> Iterator[str]:
        settings = [self.models.config.model(name) for name in (*self.models.names, self.models.fallback)]
        configured = {scalar_code(marker) for model in settings for marker in model.missing}
        for marker in markers.keys() - configured:
            name = number_name(marker)
            yield (
                f"{name} looks like a marker for a missing value, but was read as a measurement, which can "
                f"raise false alarms. If it is one, give --missing {name} (in a config, missing: [{name}])."
            )


def _listed(names: Sequence[str] | dict[str, bool]) -> str:
    return f"{', '.join(map(quoted, list(names)[:10]))}{' and more' if len(names) > 10 else ''}"


@contextmanager
def open_history(
    paths: Sequence[Path],
    config: Config,
    options: FileOptions,
    progress: Progress = no_progress,
    keep_id_text: bool = False,
    check_flags: bool = True,
) -> Iterator[History]:
    if paths.count(STANDARD_INPUT) > 1:
        raise FileError("Standard input can be read only once; give - once.")
    with ExitStack() as cleanup:
        history = History(config, options, cleanup, keep_id_text)
        for file in file_sets(paths, options.encoding, cleanup):
            history.read(file, progress)
        if check_flags and (problem := history.finder.check_flags()):
            raise FileError(f"{', '.join(part.remarks.name for part in history.parts)}: {problem}")
        history.check()
        history.share_labels()
        yield history
