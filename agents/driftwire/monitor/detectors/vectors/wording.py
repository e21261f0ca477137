"""What a change of a vector means, in a sentence."""

from driftwire.monitor.wording import against_calendar, amount, movement, percent
from driftwire_models.joint import EmbeddingChange


def cluster_name(cluster: int) -> str:
    return f"cluster {cluster + 1}"


def sentence(what: str, change: EmbeddingChange) -> str:
    """`what` names the vector and its model."""
    before, after = change.before, change.after
    if change.kind == "returned":
        return f"{what[0].upper()}{what[1:]} is back to what it was"
    match change.what:
        case "mix":
            moved = (against_calendar if change.by_calendar else movement)(before, after, percent)
            share = f"the share of {cluster_name(change.cluster or 0)} {moved}"
            text = f"The mix of clusters in {what} changed: {share}"
        case "new_region":
            text = f"A new region appeared in {what}: {percent(after)} of records are unlike the reference"
        case "mean":
            text = f"The mean of {what} moved, to {amount(after, -1)} standard deviations from the reference"
        case "spread":
            way = "widened" if after > before else "narrowed"
            text = f"The spread of {what} {way}, to {amount(after)} times that of the reference"
    return f"{text}, and has settled there" if change.kind == "stayed" else text
