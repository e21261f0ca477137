"""Numbers and lists as they are written in a summary."""


def amount(value: float) -> str:
    """Three significant digits, without an exponent for prices and counts."""
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def listing(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
