"""Labels that match no prediction. Labels that only come first are matched when their predictions follow."""

from driftwire.monitor.contracts import (
    LABEL_ARRIVED,
    LABEL_FOUND,
    LABEL_UNMATCHED,
    PREDICTION,
    UNSAMPLED,
    Finding,
    Observations,
    State,
)
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.wording import movement, percent
from driftwire.values import SECOND
from driftwire_models.feeds.matches import Bits, MatchChange, MatchShare

_BITS = Bits(PREDICTION, LABEL_ARRIVED, LABEL_UNMATCHED, LABEL_FOUND, UNSAMPLED)
_SHORTEST_WINDOW = 30 * SECOND


class Matches:
    def __init__(self, model: str, silence: int | None, label_wait: int) -> None:
        self._model = model
        self._share = MatchShare(_BITS, min(silence or _SHORTEST_WINDOW, _SHORTEST_WINDOW), label_wait)

    def observe(self, batch: Observations) -> list[Finding]:
        return list(map(self._finding, self._share.update(batch.flags, batch.arrival, batch.time)))

    def reset(self) -> None:
        self._share.report_again()

    def to_state(self) -> State:
        return {"gauge": self._share.state}

    def restore(self, state: State) -> None:
        self._share.state = state["gauge"]

    def _finding(self, change: MatchChange) -> Finding:
        advice = "check that labels and predictions carry the same ids"
        if change.kind == "settled":
            summary = f"Labels for {self._model} match predictions again ({percent(change.share)})"
        elif change.usual:
            moved = movement(change.usual, change.share, percent)
            summary = f"The share of labels for {self._model} that match a prediction {moved}"
        else:
            summary = f"Labels for {self._model} have matched no prediction"
            if change.kind == "warning":
                advice += ", unless the predictions are older than the monitor"
        return fault(
            "labels_unmatched",
            change.kind,
            summary,
            row=change.row,
            index=change.position,
            began=change.began,
            before=change.usual or None,
            after=change.share,
            advice=advice,
        )
