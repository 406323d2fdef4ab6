"""Realised fractions with their confidence intervals, for one flow or pooled over several."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hrr_slepc.parallel import Matrix, Vector

PROJECTED, FULL, SIGNAL = range(3)


@dataclass(frozen=True)
class FlowResult:
    """`variance` is εₙ, `predicted` has each change's fractions, and `squares` is `Twin.batch` stacked."""

    variance: float
    predicted: dict[str, dict[str, float]]
    squares: Matrix


def ratio(tops: Sequence[Vector], bottoms: Sequence[Vector]) -> dict[str, float]:
    """Σ mean(top) / Σ mean(bottom) over flows, with the half-width of its 95% interval by the delta method.

    The flows are taken as given: the interval covers the sampling of errors, not that of the weather.
    """
    bottom = sum(part.mean() for part in bottoms)
    value = sum(part.mean() for part in tops) / bottom
    freedom = sum(len(part) - 1 for part in tops)
    variance = sum(np.var(y - value * x, ddof=1) / len(x) for y, x in zip(tops, bottoms, strict=True))
    return {"value": float(value), "margin": float(stdtrit(freedom, 0.975) * np.sqrt(variance) / bottom)}


def summarise(
    flows: Sequence[FlowResult], forecasts: Sequence[str], analyses: Sequence[str]
) -> dict[str, Any]:
    """Predicted and realised fractions. Each flow is divided by its εₙ, so that all weigh the same."""
    names = list(flows[0].predicted)
    predicted = {
        name: {key: float(np.mean([flow.predicted[name][key] for flow in flows])) for key in methods}
        for name, methods in flows[0].predicted.items()
    }
    added = [analyses.index(name) for name in names if predicted[name]["hrr"] >= 0]
    realised = {
        forecast: _realised([flow.squares[:, place] / flow.variance for flow in flows], analyses, added)
        for place, forecast in enumerate(forecasts)
    }
    count = sum(len(flow.squares) for flow in flows)
    return {"realisations": count, "predicted": predicted, "realised": realised}


def _realised(flows: list[Matrix], analyses: Sequence[str], added: list[int]) -> dict[str, Any]:
    def of(analysis: int, measure: int) -> list[Vector]:
        return [squares[:, analysis, measure] for squares in flows]

    def gain(better: int, worse: int) -> dict[str, Any]:
        """What one analysis removes beyond another, as a fraction of the control's error."""
        return {
            name: ratio(
                [part[:, worse, measure] - part[:, better, measure] for part in flows], of(0, measure)
            )
            for name, measure in (("projected", PROJECTED), ("full", FULL))
        }

    ones = [np.ones(len(squares)) for squares in flows]
    return {
        "variance_ratio": ratio(of(0, PROJECTED), ones),
        "subspace_share": ratio(of(0, PROJECTED), of(0, FULL)),
        "changes": {
            name: gain(place, 0) | {"signal": ratio(of(place, SIGNAL), ones)}
            for place, name in enumerate(analyses)
            if place
        },
        "differences": [
            {"first": analyses[first], "second": analyses[second], **gain(first, second)}
            for first, second in combinations(added, 2)
        ],
    }
