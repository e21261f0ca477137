"""The few kinds of panel that the dashboards are made of.

Grafana's JSON Schema admits only objects as matcher options and override values, so all else is a default.
"""

from collections.abc import Sequence
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models.dashboard import (
    DashboardLinkType,
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
    MatcherConfig,
    Threshold,
    ThresholdsMode,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATASOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")

_DASHED = DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 6]})


def lines(
    title: str, queries: dict[str, str], unit: str = "short", span: int = 12, guides: Sequence[str] = ()
) -> timeseries.Panel:
    """`queries` maps each legend to its PromQL. The legends in `guides` are dashed."""
    targets = [
        _query(query).legend_format(legend).range().ref_id(letter)
        for letter, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False)
    ]
    panel = timeseries.Panel().title(title).datasource(DATASOURCE).unit(unit).span(span).height(8)
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    panel.legend(legend.display_mode(options.LegendDisplayMode.LIST))
    panel.show_points(options.VisibilityMode.NEVER)
    for target in targets:
        panel.with_target(target)
    if guides:
        panel.with_override(
            MatcherConfig(id_val="byNames", options={"mode": "include", "names": sorted(guides)}), [_DASHED]
        )
    return panel


def band(title: str, queries: dict[str, str]) -> timeseries.Panel:
    """Shades from each series down to the first."""
    blue = dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color("blue")
    return (
        lines(title, queries, span=8).fill_below_to(next(iter(queries))).fill_opacity(15).color_scheme(blue)
    )


def number(title: str, query: str, unit: str = "short", red_from: float | None = None) -> stat.Panel:
    steps = [Threshold(color="text")] + ([Threshold(value=red_from, color="red")] if red_from else [])
    return (
        stat.Panel()
        .title(title)
        .datasource(DATASOURCE)
        .with_target(_query(query).instant().ref_id("A"))
        .unit(unit)
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .span(6)
        .height(4)
    )


def listing(title: str, query: str, value: str = "", unit: str = "short", span: int = 12) -> table.Panel:
    """A row for each series, whose value is shown if `value` names its column."""
    columns = {"excludeByName": {"Time": True, "Value": not value}, "renameByName": {"Value": value}}
    return (
        table.Panel()
        .title(title)
        .datasource(DATASOURCE)
        .with_target(_query(query).instant().format(PromQueryFormat.TABLE).ref_id("A"))
        .with_transformation(DataTransformerConfig(id_val="organize", options=columns))
        .unit(unit)
        .no_value("none")
        .span(span)
        .height(8)
    )


def linked(panel: table.Panel) -> table.Panel:
    """Each row opens the dashboard of its model."""
    url = "/d/driftwire-model?var-model=${__data.fields.model:percentencode}&${datasource:queryparam}"
    return panel.data_links(
        [dashboard.DashboardLink("Open this model").url(url).type(DashboardLinkType.LINK)]
    )


def _query(query: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(DATASOURCE).expr(query)
