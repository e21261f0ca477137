"""The fleet, one model, and the workers. Model queries drop `instance`, so lines span rebalances."""

from grafana_foundation_sdk.builders import table
from grafana_foundation_sdk.builders.dashboard import (
    AnnotationQuery,
    Dashboard,
    DashboardLink,
    DatasourceVariable,
    QueryVariable,
    Row,
)
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as models

from deploy.generate.panels import DATASOURCE, band, lines, linked, listing, number
from driftwire.monitor.detectors import registry
from driftwire.monitor.metrics import Chart

_MODEL = 'model="$model"'
_FEATURE = f'{_MODEL}, subject="$feature"'
_JOB = 'job="driftwire"'

Rows = dict[str, list[Builder[models.Panel]]]


def fleet() -> Dashboard:
    rows: Rows = {
        "Now": [
            number(
                "Degraded models", "count(group by (model) (driftwire_degraded)) or vector(0)", red_from=1
            ),
            number("Models", 'count(group by (model) (driftwire_model_info{model!="*"}))'),
            number("Open incidents", "sum(max by (model) (driftwire_open_incidents))"),
            number(
                "Models with a detector warming up",
                'count(group by (model) (driftwire_detector_phase{model!="*", phase="warming_up"}))'
                " or vector(0)",
            ),
            number("Messages a second", f"sum({_rate('messages_total')})"),
            number("Blind models", "count(group by (model) (driftwire_blind)) or vector(0)"),
            linked(_degraded("model, measure", 'model!=""')),
            linked(listing("Drifting", "group by (model, detector, subject, segment) (driftwire_drifting)")),
            linked(
                listing(
                    "Forecast to pass a limit",
                    "min by (model, subject, limit) (driftwire_forecast_breach_timestamp_seconds) - time()",
                    "expected in",
                    "s",
                )
            ),
        ],
        "History": [
            lines("Degraded measures", {"{{model}}": "max by (model) (driftwire_degradations) > 0"}),
            lines("Open incidents", {"{{model}}": "max by (model) (driftwire_open_incidents) > 0"}),
            lines(
                "Predictions a second, busiest models",
                {
                    "{{model}}": "topk(10, "
                    + _per_second("records_total", "model", 'kind="predictions"')
                    + ")"
                },
            ),
            linked(
                listing(
                    "Every model",
                    'time() - max by (model) (driftwire_last_record_timestamp_seconds{model!="*"})',
                    "since its last record",
                    "s",
                    span=24,
                )
            ),
        ],
    }
    return _dashboard("fleet", "Driftwire: fleet", rows)


def model() -> Dashboard:
    buckets = _per_second("label_delay_seconds_bucket", "le", _MODEL)
    rows: Rows = {
        "Now": [
            number("Degraded measures", _gauge("degradations"), red_from=1),
            number("Open incidents", _gauge("open_incidents")),
            number("Since the last record", f"time() - {_gauge('last_record_timestamp_seconds')}", "s"),
            number("Since the last forecast", f"time() - {_gauge('last_forecast_timestamp_seconds')}", "s"),
            number("Waiting for a label", _gauge("waiting_predictions")),
            number("Blind spots", f"count({_gauge('blind', by='detector, part')}) or vector(0)"),
            _degraded("measure", _MODEL),
            lines(
                "Degraded measures against their references",
                {
                    "{{measure}}": _gauge("degraded_value", by="measure"),
                    "{{against}}: {{measure}}": _gauge("degraded_reference", by="measure, against"),
                },
            ),
            listing("Drifting", _gauge("drifting", by="detector, subject, segment")),
            listing("Detectors", _gauge("detector_phase", by="detector, phase")),
        ],
        **_declared_rows(),
        "Outputs": [
            _shares("Predictions", f'{_MODEL}, subject="prediction"'),
            _shares("Labels", f'{_MODEL}, subject="label"'),
        ],
        "Feature $feature": _feature_panels(),
        "Feed": [
            lines("Records a second", {"{{kind}}": _per_second("records_total", "kind", _MODEL)}, span=8),
            lines("Joins a second", {"{{outcome}}": _per_second("joins_total", "outcome", _MODEL)}, span=8),
            lines(
                "Label delay",
                {f"p{share:.0%}"[:-1]: f"histogram_quantile({share}, {buckets})" for share in (0.5, 0.95)},
                "s",
                span=8,
            ),
            lines("Events so far", {"{{detector}} {{kind}}": _gauge("events_total", by="detector, kind")}),
            lines(
                "Missing values a second",
                {"{{subject}}": f"topk(10, {_per_second('missing_values_total', 'subject', _MODEL)})"},
            ),
        ],
    }
    features = f'driftwire_category_share_ratio{{{_MODEL}, subject!~"prediction|label"}}'
    subjects = "detector, subject, segment"
    drift_times = f"1000 * {_gauge('last_drift_timestamp_seconds', by=subjects)}"
    return (
        _dashboard("model", "Driftwire: model", rows)
        .with_variable(_choice("model", 'label_values(driftwire_model_info{model!="*"}, model)'))
        .with_variable(_choice("feature", f"label_values({features}, subject)"))
        .annotation(_annotation("Drift events", drift_times, "red").use_value_for_time(True))
        .annotation(_annotation("Degraded", _gauge("degraded", by=subjects), "dark-red"))
        .annotation(_annotation("Open incidents", _gauge("drifting", by=subjects), "orange"))
    )


def workers() -> Dashboard:
    def each(query: str) -> dict[str, str]:
        return {"{{instance}}": query}

    def mean(summary: str) -> dict[str, str]:
        return each(f"{_rate(f'{summary}_sum')} / ({_rate(f'{summary}_count')} > 0)")

    rows: Rows = {
        "Now": [
            number("Workers up", f"sum(up{{{_JOB}}})"),
            number("Not ready, or stuck", "sum(1 - driftwire_ready * driftwire_healthy)", red_from=1),
            number("Lag", "sum(driftwire_lag_records)"),
            number(
                "Oldest checkpoint", "time() - min(driftwire_last_checkpoint_timestamp_seconds)", "s", 600
            ),
        ],
        "Traffic": [
            lines("Messages a second", {"{{topic}}": _per_second("messages_total", "topic")}, span=8),
            lines("Lag", {"{{topic}}": "sum by (topic) (driftwire_lag_records)"}, span=8),
            lines("Dead letters a second", {"{{topic}}": _per_second("dead_letters_total", "topic")}, span=8),
        ],
        "Load": [
            lines("CPU", each(f"rate(process_cpu_seconds_total{{{_JOB}}}[$__rate_interval])"), "percentunit"),
            lines("Memory", each(f"process_resident_memory_bytes{{{_JOB}}}"), "bytes"),
            lines("Models", each("sum by (instance) (driftwire_partition_models)")),
            lines("Rows held for ordering", each("sum by (instance) (driftwire_held_rows)")),
        ],
        "State and forecasts": [
            lines("Time for a checkpoint", mean("checkpoint_duration_seconds"), "s", span=8),
            lines("Checkpoint writes", each(_rate("checkpoint_bytes_total")), "Bps", span=8),
            lines("Time for a forecast fit", mean("fit_duration_seconds"), "s", span=8),
            lines("Rebalances so far", each("driftwire_rebalances_total")),
            lines("Failed deliveries so far", each("driftwire_failed_deliveries_total")),
        ],
    }
    return _dashboard("workers", "Driftwire: workers", rows)


def _degraded(by: str, selector: str) -> table.Panel:
    change = f"{_gauge('degraded_value', selector, by)} - {_gauge('degraded_reference', selector, by)}"
    return listing("Degraded", change, "change from the reference")


def _feature_panels() -> list[Builder[models.Panel]]:
    def percentiles(horizon: str) -> dict[str, str]:
        selector = f'{_FEATURE}, horizon="{horizon}"'
        return {f"{p}%": _gauge("forecast_value", f'{selector}, percentile="{p}"') for p in (5, 50, 95)}

    moved = {
        "distance, {{horizon}}": _gauge("forecast_distance_ratio", _FEATURE, "horizon"),
        "outside the range, {{horizon}}": _gauge("forecast_outside_ratio", _FEATURE, "horizon"),
    }
    skill = {"{{method}}": _gauge("forecast_skill", _FEATURE, "method")}
    return [
        _shares("Shares of categories or bins", _FEATURE).span(8),
        band("Now", percentiles("now")),
        band("Forecast at the farthest horizon", percentiles("farthest")),
        lines("Forecast against the reference", moved, "percentunit", span=8),
        lines("Forecast skill", skill, span=8),
        lines("Farthest horizon", {"ahead": _gauge("forecast_horizon_seconds", _FEATURE)}, "s", span=8),
    ]


def _declared_rows() -> Rows:
    rows: Rows = {}
    for chart, _ in registry.charts():
        rows.setdefault(chart.section.title, []).append(_declared_panel(chart))
    return rows


def _declared_panel(chart: Chart) -> Panel:
    selector = ", ".join([_MODEL, *(f'{label}="{value}"' for label, value in chart.where.items())])
    queries, guides = {}, []
    for line in chart.lines:
        name = line.metric.name.removeprefix("driftwire_")
        if line.style not in ("value", "estimate") and not (chart.by and line.style == "threshold"):
            # With many classes, the bounds of each would hide the lines.
            queries[line.legend] = _gauge(name, selector + (f', {chart.by}=""' if chart.by else ""))
            guides.append(line.legend)
        elif chart.by:
            queries[f"{line.legend} {{{{{chart.by}}}}}"] = _gauge(name, selector, chart.by)
        else:
            queries[line.legend] = _gauge(name, selector)
    return lines(chart.title, queries, "percentunit" if chart.is_ratio else "short", guides=guides)


def _shares(title: str, selector: str) -> Panel:
    """With the calendar's band, dashed, where the subject has a cycle."""
    metrics = {
        "": "category_share_ratio",
        ", lower bound": "category_share_lower_bound_ratio",
        ", upper bound": "category_share_upper_bound_ratio",
    }
    queries = {"{{category}}" + edge: _gauge(name, selector, "category") for edge, name in metrics.items()}
    return lines(title, queries, "percentunit")


def _gauge(name: str, selector: str = _MODEL, by: str = "") -> str:
    return f"max{f' by ({by}) ' if by else ''}(driftwire_{name}{{{selector}}})"


def _rate(name: str, selector: str = "") -> str:
    return f"rate(driftwire_{name}{f'{{{selector}}}' if selector else ''}[$__rate_interval])"


def _per_second(name: str, by: str, selector: str = "") -> str:
    return f"sum by ({by}) ({_rate(name, selector)})"


def _choice(name: str, query: str) -> QueryVariable:
    return (
        QueryVariable(name)
        .label(name.capitalize())
        .datasource(DATASOURCE)
        .query(query)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def _annotation(name: str, query: str, colour: str) -> AnnotationQuery:
    return (
        AnnotationQuery()
        .name(name)
        .datasource(DATASOURCE)
        .expr(query)
        .icon_color(colour)
        .title_format("{{detector}}: {{subject}}")
        .tag_keys("segment")
    )


def _dashboard(name: str, title: str, rows: Rows) -> Dashboard:
    others = DashboardLink("Driftwire").type(models.DashboardLinkType.DASHBOARDS).tags(["driftwire"])
    board = (
        Dashboard(title)
        .uid(f"driftwire-{name}")
        .tags(["driftwire"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
        .with_variable(DatasourceVariable("datasource").label("Data source").type("prometheus"))
    )
    for heading, panels in rows.items():
        board.with_row(Row(heading))
        for panel in panels:
            board.with_panel(panel)
    for identity, built in enumerate(board.build().panels or [], 1):
        built.id_val = identity
    return board
