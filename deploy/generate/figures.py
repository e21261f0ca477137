"""From what, to what and since when: the figures in an alert's summary.

They are no labels of the alert, because each new value would then make a new alert. Prometheus looks them up
from the template, and Grafana, whose templates cannot query, is given them as further queries of the rule.
"""

from dataclasses import dataclass

_SUBJECT = ("model", "detector", "subject", "segment")
_NUMBER = (
    '{{ define "number" }}{{ if or (ge . 100.0) (le . -100.0) }}{{ printf "%.0f" . }}'
    '{{ else }}{{ printf "%.3g" . }}{{ end }}{{ end }}'
)


@dataclass(frozen=True)
class Figures:
    before: str
    after: str
    since: str
    """Three metrics."""
    seconds: int
    """How long the last values stand once their series have gone."""
    by: tuple[str, ...]
    """The labels that tell several figures of one subject apart."""
    words: str
    """A template in which `<before>`, `<after>` and `<since>` are the figures, and `<label>` is a label."""

    def for_prometheus(self) -> str:
        def selector(labels: tuple[str, ...], source: str) -> str:
            matchers = ",".join(f"{label}=%q" for label in labels)
            return f'printf "{matchers}" {" ".join(f"{source}.{label}" for label in labels)}'

        def last(metric: str, chosen: str) -> str:
            return (
                f'query (printf "max(last_over_time({metric}{{%s,%s}}[{self.seconds}s]))" $subject {chosen})'
            )

        # A measure that has recovered is left out, as long as another of its subject is still there.
        present = f"{self.after}{{%[1]s}}"
        values = (
            f"max by ({', '.join(self.by)}) ({present}"
            f" or last_over_time({present}[{self.seconds}s]) unless on (model) {present})"
        )
        words = self._worded("$one.Labels", "$before.Value", "$one.Value", "$since.Value")
        return (
            f"{_NUMBER}{{{{ $subject := {selector(_SUBJECT, '$labels')} }}}}"
            f'{{{{ range $place, $one := query (printf "{values}" $subject) | sortByLabel "{self.by[0]}" }}}}'
            f"{{{{ $own := {selector(self.by, '$one.Labels')} }}}}"
            f"{{{{ range $before := {last(self.before, '$own')} }}}}"
            f"{{{{ range $since := {last(self.since, '$own')} }}}}"
            f"{{{{ if $place }}}};{{{{ else }}}}:{{{{ end }}}} {words}"
            "{{ end }}{{ end }}{{ end }}"
        )

    def for_grafana(self) -> tuple[str, dict[str, str]]:
        """The template, and its queries by their ids. Of several figures of a subject it gives the latest."""
        subject = ", ".join(_SUBJECT)

        def last(metric: str) -> str:
            return f"max by ({subject}, {', '.join(self.by)}) (last_over_time({metric}[{self.seconds}s]))"

        latest = f"topk by ({subject}) (1, {last(self.since)})"
        queries = {"Before": last(self.before), "After": last(self.after)}
        queries = {name: f"max by ({subject}) ({query} and {latest})" for name, query in queries.items()}
        words = self._worded(
            "$values.Since.Labels", *(f"$values.{name}.Value" for name in (*queries, "Since"))
        )
        return f"{_NUMBER}{{{{ if $values.Since.Labels }}}}: {words}{{{{ end }}}}", queries | {
            "Since": latest
        }

    def _worded(self, labels: str, before: str, after: str, since: str) -> str:
        parts = {label: f"{labels}.{label}" for label in self.by} | {
            "before": f'{{{{ template "number" {before} }}}}',
            "after": f'{{{{ template "number" {after} }}}}',
            "since": f'{{{{ humanizeTimestamp {since} | reReplaceAll " [+]0000" "" }}}}',
        }
        words = self.words
        for name, part in parts.items():
            words = words.replace(f"<{name}>", part)
        return words
