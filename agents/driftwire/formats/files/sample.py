"""The first rows of a file, from which `init` writes a config."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from driftwire.config.schema import Config
from driftwire.formats.files.block import Block
from driftwire.formats.files.columns import ColumnFinder
from driftwire.formats.files.folders import file_sets
from driftwire.formats.files.models import Models
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.reader import TableReader
from driftwire.values import Floats

Value = float | str | None


@dataclass(frozen=True)
class Sample:
    roles: dict[str, str]
    """The column found for `model`, `id`, `time`, `prediction` and `label`. A time in two is `Date,Time`."""
    columns: dict[str, list[Value]]
    """The values of the model, the prediction, the label and each feature; None where one is missing."""
    features: list[str]
    unique: list[str]
    """Columns that are no features, since nearly every row has another text there."""
    markers: list[float]
    """Numbers that seem to stand for a missing value."""
    notes: list[str]


def sample_file(path: Path, config: Config, options: FileOptions | None = None, rows: int = 5000) -> Sample:
    options = options or FileOptions()
    models, finder = Models(config, options.model), ColumnFinder(config, options)
    blocks: list[Block] = []
    with ExitStack() as cleanup:
        file = max(file_sets([path], options.encoding, cleanup), key=lambda files: files.size)
        reader = TableReader(file.table(finder.expected()), file.remarks, finder, models, options)
        for block in reader.blocks(keep_id_text=False):
            blocks.append(block)
            if sum(map(len, blocks)) >= rows:
                break
    if not blocks:
        raise file.remarks.error("no row has a prediction, a label or a feature")
    if problem := finder.check_flags():
        raise file.remarks.error(problem)
    block, roles = Block.join(blocks)[:rows], reader.understanding.roles

    def values(codes: Floats) -> list[Value]:
        return [None if math.isnan(code) else block.texts.get(code, code) for code in codes.tolist()]

    columns = {name: values(block.features[:, place]) for place, name in enumerate(block.names)}
    columns |= {
        roles[role]: values(getattr(block, role)) for role in ("prediction", "label") if role in roles
    }
    if "model" in roles:
        columns[roles["model"]] = [models.name(number) for number in block.model.tolist()]
    unique = [name for name, is_unique in reader.understanding.is_unique.items() if is_unique]
    markers = list(reader.understanding.markers)
    return Sample(roles, columns, block.names, unique, markers, file.remarks.sentences())
