"""The figure of a twin experiment."""

from typing import Any

import numpy as np

from hrr_slepc.report.plate import BLUE, GREEN, GREY, ORANGE, PURPLE, Plate, new_figure, plain

_PREDICTIONS = {
    "lower": ("lower bound", GREEN, ":"),
    "exact": ("exact", GREY, "-"),
    "hrr": ("HRR", ORANGE, "--"),
}
_MEASURES = {"projected": ("realised in the subspace", BLUE, -0.1), "full": ("realised in full", PURPLE, 0.1)}


def comparison(summary: dict[str, Any]) -> Plate:
    """A panel for each change of network in the result of `summarise`, or without any for the control."""
    names, realised = list(summary["predicted"]), summary["realised"]
    places, columns = np.arange(len(realised)), min(max(len(names), 1), 4)
    rows = max(-(-len(names) // columns), 1)
    figure = new_figure(max(2.8 * columns, 7), 0.6 + 3.2 * rows)

    def draw(axes: Any, intervals: list[dict[str, float]], label: str, colour: str, shift: float) -> None:
        values, margins = ([interval[key] for interval in intervals] for key in ("value", "margin"))
        axes.errorbar(places + shift, values, margins, fmt="o", color=colour, label=label, capsize=2)
        axes.set_xticks(places, list(realised), rotation=30)
        axes.set_xlim(-0.5, len(places) - 0.5)

    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, place + 1, title=plain(name))
        for method, (label, colour, style) in _PREDICTIONS.items():
            axes.axhline(summary["predicted"][name][method], color=colour, linestyle=style, label=label)
        for measure, look in _MEASURES.items():
            draw(axes, [result["changes"][name][measure] for result in realised.values()], *look)
        axes.axhline(0, color="black", linewidth=0.5)
    if not names:
        axes = figure.add_subplot(title="control")
        axes.axhline(1, color=GREY, label="predicted")
        draw(axes, [result["variance_ratio"] for result in realised.values()], *_MEASURES["projected"])
    figure.supylabel("fraction of squared error removed" if names else "realised / predicted variance")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=9)
    caption = f"Means of {summary['realisations']} realisations, with 95% intervals."
    return Plate("osse", "Predicted and realised reductions", caption, figure)
