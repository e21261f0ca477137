"""Which field of each topic is what: by its name, by its values, and by how it goes with the other topic."""

from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from driftwire.config.sources import Kind
from driftwire.errors import DriftwireError
from driftwire.formats.reading import FIELD_OF
from driftwire.formats.wire.catalog import wire_format
from driftwire.onboarding.advice import Advice
from driftwire.onboarding.evidence import association, codes_of
from driftwire.onboarding.guess import TopicGuess
from driftwire.onboarding.names import likeliest, likeliest_by_word, name_rank, word_rank

Paths = dict[str, str | None]
"""By field. None leaves the format's own path, and an empty path reads nothing."""

_SELF_DESCRIBING = ("kserve", "seldon")
_MOST_MODELS = 2000
_MOST_CANDIDATES = 40
_RELATED = 0.1
"""An `association` that a useful model has with its labels."""


class Roles:
    """`given` has the paths that flags set. `ids` has those that are known to share their values."""

    def __init__(
        self,
        topics: Mapping[Kind, TopicGuess],
        ids: Mapping[Kind, str],
        given: Mapping[Kind, Mapping[str, object]],
    ) -> None:
        self._topics, self._given = topics, given
        self.advice: list[Advice] = []
        self._paths = {kind: self._frame(kind, ids.get(kind)) for kind in topics}
        predictions, labels = topics.get("predictions"), topics.get("labels")
        self._are_apart = bool(predictions and labels and predictions.topic != labels.topic)
        if labels:
            self._find_label()
        if predictions:
            self._find_prediction()
        for kind in topics.keys() - {"labels"}:
            self._find_flat_features(kind)
        if (
            predictions
            and predictions.format not in _SELF_DESCRIBING
            and not self._paths["predictions"]["model"]
        ):
            # Under a name that predictions do not have, the others would never meet them.
            for paths in self._paths.values():
                paths["model"] = "" if paths["model"] == "model" else None

    def settings(self, kind: Kind) -> dict[str, object]:
        """The source's settings, less the format's defaults."""
        topic, given = self._topics[kind], self._given[kind]
        settings: dict[str, object] = {"topic": topic.topic}
        if topic.format != "json":
            settings["format"] = topic.format
        if topic.format in _SELF_DESCRIBING and kind != "labels":
            return settings | dict(given)
        paths, needed = self._paths[kind], FIELD_OF[kind]
        if not paths.get(needed) and needed not in given:
            fields = ", ".join(islice(topic.values, 30))
            raise DriftwireError(
                f"No field of {topic.topic} looks like the {needed}. Name it with --{needed}. "
                f"It has {fields}."
            )
        usual = wire_format(topic.format).paths
        # A score is always named, so that it is not taken for a feature too.
        guessed = {
            field: path
            for field, path in paths.items()
            if path is not None and (field == "score" or path not in usual[field][:1])
        }
        return settings | guessed | dict(given)

    def _frame(self, kind: Kind, id_path: str | None) -> Paths:
        """The fields that say which record this is, and the object that holds the features."""
        topic = self._topics[kind]
        paths: Paths = {field: path for field, path in self._given[kind].items() if isinstance(path, str)}
        inside = [path for path in topic.values if not path.startswith("$") and path not in paths.values()]
        if kind != "labels":
            holders = [path for path in inside if topic.content(path) == "object"]
            paths.setdefault("features", likeliest_by_word("features", holders))
        single = [path for path in inside if topic.content(path) not in ("object", "probabilities")]
        outside = [path for path in single if not _is_within(path, paths.get("features"))]
        headers = [path for path in topic.values if path.startswith("$headers.")]
        few = [path for path in outside + headers if len(set(map(str, topic.values[path]))) <= _MOST_MODELS]
        nested = (path for path in few if path.lower().endswith(("model.name", "model.id")))
        paths["model"] = likeliest("model", few) or max(nested, default=None)
        unique = [path for path in topic.id_values() if path in outside]
        by_key = "$key" if "$key" in topic.id_values() else None
        others = [path for path in single if path != paths["model"]]
        paths.setdefault(
            "id", id_path or likeliest("id", others) or likeliest_by_word("id", unique) or by_key
        )
        times = [path for path in outside if topic.content(path) == "time" and path != paths["id"]]
        paths.setdefault("time", likeliest_by_word("time", times) or _only([*filter(topic.rises, times)]))
        return {field: paths[field] for field in ("model", "id", "time")} | paths

    def _spare(self, kind: Kind) -> list[str]:
        """The fields of one value, or of probabilities, that have no role and are not among the features."""
        topic, paths = self._topics[kind], self._paths[kind]
        whole = [path for path in topic.values if topic.content(path) == "probabilities"]
        return [
            path
            for path in topic.values
            if not path.startswith("$")
            and path not in paths.values()
            and topic.content(path) != "object"
            and not any(_is_within(path, outer) for outer in (paths.get("features"), *whole))
        ]

    def _association(self, prediction: str, label: str) -> float:
        ids = self._paths["predictions"]["id"], self._paths["labels"]["id"]
        predicted = self._topics["predictions"].by_id(prediction, ids[0])
        labelled = self._topics["labels"].by_id(label, ids[1])
        common = [key for key in labelled if key in predicted]
        return association(*(codes_of([own[key] for key in common]) for own in (predicted, labelled)))

    def _find_label(self) -> None:
        topic, paths = self._topics["labels"], self._paths["labels"]
        if "label" in paths:
            return
        spare = self._spare("labels")
        paths["label"] = likeliest("label", spare)
        if paths["label"] or ("predictions" in self._topics and not self._are_apart):
            return
        possible = [path for path in spare if topic.content(path) not in ("time", "text")]
        possible = _preferring(possible, filter(topic.varies, possible))[:_MOST_CANDIDATES]
        if len(possible) > 1 and self._are_apart:
            outputs = self._named_outputs()[:3] or self._spare("predictions")[:_MOST_CANDIDATES]
            # A field that both topics carry, such as the amount, goes with the prediction too.
            copied = {path.rpartition(".")[2] for path in self._topics["predictions"].values}
            possible = _preferring(possible, (p for p in possible if p.rpartition(".")[2] not in copied))
            strength = {p: max((self._association(o, p) for o in outputs), default=0) for p in possible}
            least = max(0.8 * max(strength.values()), _RELATED)
            possible = _preferring(possible, (path for path in possible if strength[path] >= least))
        possible = _preferring(possible, (path for path in possible if word_rank("other", path) is None))
        flags = [path for path in possible if topic.classes(path) == 2]
        paths["label"] = _only(possible) or likeliest_by_word("label", possible) or _only(flags)

    def _named_outputs(self) -> list[str]:
        """The fields that are called a prediction or lie in a response, the likeliest first."""
        topic, ranked = self._topics["predictions"], []
        for path in self._spare("predictions"):
            ranks = [name_rank("prediction", path), None, None, None]
            if word_rank("other", path) is None and topic.content(path) not in ("time", "text"):
                ranks[1] = word_rank("prediction", path)
                # Where the true labels come on their own, `label` here is the one that the model gave.
                ranks[2] = 0 if self._are_apart and name_rank("label", path) is not None else None
                ranks[3] = word_rank("output", path.rpartition(".")[0])
                ranks.append(word_rank("score", path))
            ranked += [(way, rank, len(path), path) for way, rank in enumerate(ranks) if rank is not None][:1]
        return [path for *_, path in sorted(ranked)]

    def _find_prediction(self) -> None:
        topic, paths = self._topics["predictions"], self._paths["predictions"]
        label = self._paths["labels"]["label"] if self._are_apart else None
        label = label if label and label in self._topics["labels"].values else None
        outputs = self._named_outputs()
        if label:
            outputs += [path for path in self._spelt_as(label) if path not in outputs]
        if "prediction" not in paths:
            paths["prediction"] = self._choose_prediction(outputs, label)
        prediction = paths["prediction"]
        if prediction in topic.values and topic.content(prediction) == "class" and "score" not in paths:
            paths["score"] = self._score_among(outputs)
            if label and "prediction" not in self._given["predictions"]:
                self._prefer_score_to_bands(label)
        inline = likeliest("label", self._spare("predictions"))
        taken = "label" in (paths["prediction"], paths.get("score"))
        paths["label"] = "" if taken else inline if inline == "label" or not self._are_apart else None

    def _spelt_as(self, label: str) -> list[str]:
        """The fields that hold the labels' own words. Numbers would not tell: any flag is 0 or 1."""
        topic = self._topics["predictions"]
        words = {value for value in self._topics["labels"].values[label] if isinstance(value, str)}
        classes = (path for path in self._spare("predictions") if topic.content(path) == "class")
        return [
            path
            for path in classes
            if 2 * sum(str(value) in words for value in topic.values[path]) > len(topic.values[path])
        ]

    def _choose_prediction(self, outputs: list[str], label: str | None) -> str | None:
        topic = self._topics["predictions"]
        if not outputs:
            spare = [p for p in self._spare("predictions") if topic.content(p) not in ("time", "text")]
            spare = _preferring(spare, (path for path in spare if word_rank("other", path) is None))
            if not label or len(spare) < 2:
                return _only(spare)
            strength, best = max((self._association(path, label), path) for path in spare[:_MOST_CANDIDATES])
            return best if strength >= _RELATED else None
        if word_rank("prediction", outputs[0]) in (0, 1, 2):
            return outputs[0]
        if label and self._topics["labels"].content(label) != "class":
            numbers = [path for path in outputs if topic.content(path) in ("number", "score")]
            return max(numbers or outputs, key=lambda path: round(self._association(path, label), 1))
        # The class is what the application acts on, and the score goes with it.
        classes = [path for path in outputs if topic.content(path) == "class" and topic.varies(path)]
        if label and len(classes) > 1:
            classes.sort(key=lambda path: -round(self._association(path, label), 1))
        return (classes or outputs)[0]

    def _score_among(self, outputs: list[str]) -> str | None:
        topic = self._topics["predictions"]
        scores = [path for path in outputs if topic.content(path) in ("score", "probabilities", "number")]
        named = [path for path in scores if word_rank("score", path) is not None]
        return next(iter(named or [path for path in scores if topic.content(path) != "number"]), None)

    def _prefer_score_to_bands(self, label: str) -> None:
        """Approve, review and decline cannot be compared with two labels, but the score behind them can."""
        topic, paths = self._topics["predictions"], self._paths["predictions"]
        band, score = paths["prediction"], paths["score"]
        if not (band and score and topic.classes(band) > 2 == self._topics["labels"].classes(label)):
            return
        if topic.content(score) == "probabilities":
            return
        bands, scores = (topic.by_id(path, paths["id"]) for path in (band, score))
        common = [key for key in bands if key in scores]
        names, numbers = (codes_of([own[key] for key in common]) for own in (bands, scores))
        paths["prediction"], paths["score"] = score, None
        if common and not np.isnan(numbers).any():
            top = int(numbers.argmax())
            why = f"The lowest score at which `{band}` was {str(bands[common[top]])[:40]!r}."
            self.advice.append(Advice("threshold", float(numbers[names == names[top]].min()), why))

    def _find_flat_features(self, kind: Kind) -> None:
        topic, paths = self._topics[kind], self._paths[kind]
        if not paths.get("features") and self._spare(kind) and not any("[*]" in p for p in topic.values):
            paths["features"] = "$"


def _is_within(path: str, outer: str | None) -> bool:
    return bool(outer) and path.startswith((f"{outer}.", f"{outer}["))


def _preferring(paths: list[str], preferred: Iterable[str]) -> list[str]:
    return list(preferred) or paths


def _only(paths: list[str]) -> str | None:
    return paths[0] if len(paths) == 1 else None
