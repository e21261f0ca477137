"""The one warning that a model is judged on a sample of its predictions."""

from driftwire.monitor.contracts import SAMPLED, Finding, Observations
from driftwire.monitor.feed.fault import fault


class SamplingWarning:
    def __init__(self, model: str) -> None:
        self._model = model
        self.is_given = False

    def observe(self, batch: Observations) -> list[Finding]:
        """Call it for a batch that has a `SAMPLED` row."""
        if self.is_given or batch.sample_rate == 1:
            return []
        self.is_given, row = True, int(batch.rows(SAMPLED)[0])
        sequence, share = int(batch.sequence[row]), f"{100 * batch.sample_rate:.2g}%"
        finding = fault(
            "sampling",
            "warning",
            f"Too many predictions of {self._model} wait for labels, so a sample of {share} has been judged",
            row=row,
            index=sequence,
            began=(sequence, int(batch.time[row])),
            before=1.0,
            after=batch.sample_rate,
            advice="rates stay unbiased, but a change takes longer to show: to hold more, raise "
            "`limits.held_predictions` or shorten `label_wait`",
        )
        return [finding]
