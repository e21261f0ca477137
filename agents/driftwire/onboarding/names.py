"""What people call each field, the likeliest name first."""

import re
from collections.abc import Iterable

_NAMES = {
    "model": "model modelname modelid modelkey modelslug",
    "id": "id requestid predictionid inferenceid transactionid correlationid eventid uuid",
    "time": "time timestamp eventtime ts predictedat scoredat createdat datetime date at",
    "prediction": "prediction predictions predicted predictedlabel predictedclass predictedvalue ypred pred "
    "yhat score scores probability proba probabilities probs output result verdict decision",
    "label": "label labels truelabel ytrue groundtruth target actual actuals truth outcome y class verdict",
    "features": "features inputs input instances attributes request x featurevector featurevalues",
}
_WORDS = {
    "id": "id uuid guid key ref reference",
    "time": "time timestamp ts at date datetime",
    "prediction": "prediction predicted pred preds yhat decision verdict forecast estimate estimated est "
    "expected score scores probability probabilities proba prob probs confidence likelihood propensity risk "
    "flagged action output",
    "score": "score scores probability probabilities proba prob probs p confidence likelihood "
    "propensity risk",
    "label": "label actual true truth target outcome observed final confirmed real gold is was did has",
    "features": "features feature inputs input request req",
    "output": "response resp output outputs result results prediction predictions",
    "other": "latency duration elapsed took version host pod region zone threshold cutoff status source "
    "reviewer reviewed annotator labeler labelled labeled by user trace span schema env attempt retries",
}
"""Words within a name, which are weaker evidence than the whole of one. `other` marks no model's output."""


def _last_name(path: str) -> str:
    parts = [part for part in re.split(r"[.\[\]]", path) if re.search(r"[A-Za-z]", part)]
    return parts[-1] if parts else ""


def name_rank(field: str, path: str) -> int | None:
    """Lower for a likelier name of this field; None if the path's last part is no name for it."""
    names, name = _NAMES.get(field, "").split(), re.sub(r"[^a-z]", "", _last_name(path).lower())
    return names.index(name) if name in names else None


def word_rank(field: str, path: str) -> int | None:
    """Like `name_rank`, for the words in a name such as `fraudScore`."""
    known = _WORDS[field].split()
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", _last_name(path))
    return min((known.index(word.lower()) for word in words if word.lower() in known), default=None)


def likeliest(field: str, paths: Iterable[str]) -> str | None:
    """Of the paths whose last part is a name for this field, the best named and then the shortest."""
    ranked = [(rank, len(path), path) for path in paths if (rank := name_rank(field, path)) is not None]
    return min(ranked)[2] if ranked else None


def likeliest_by_word(field: str, paths: Iterable[str]) -> str | None:
    """`likeliest`, or failing that the path with the likeliest word."""
    paths = list(paths)
    ranked = [(rank, len(path), path) for path in paths if (rank := word_rank(field, path)) is not None]
    return likeliest(field, paths) or (min(ranked)[2] if ranked else None)


def path_to(parent: str, name: str) -> str:
    if re.fullmatch(r"[^.\[\]$][^.\[\]]*", name):
        return f"{parent}.{name}" if parent else name
    return f"{parent}['{name}']" if '"' in name else f'{parent}["{name}"]'
