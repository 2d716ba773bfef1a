"""How a site looks, in the figure of a cluster and in its legend."""

from matplotlib.lines import Line2D

FILLS = ("#dbe9f6", "#fde3c8", "#d9f0d3", "#eadcf0", "#fff3b0", "#f9d0d6")
_EDGE = "0.3"


def site_circle(fill: str | None, pad: float) -> dict[str, str]:
    """The box around its number. A vacant site has no `fill`."""
    return {"boxstyle": f"circle,pad={pad}", "fc": fill or "white", "ec": _EDGE, "ls": "-" if fill else ":"}


def site_entry(fill: str, label: str) -> Line2D:
    return Line2D(
        [], [], linestyle="", marker="o", markersize=8, markeredgecolor=_EDGE, markerfacecolor=fill, label=label
    )
