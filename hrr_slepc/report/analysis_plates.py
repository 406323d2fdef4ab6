"""The figures of `analysis-error`."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hrr_slepc.diagnostics.views import horizontal_mean
from hrr_slepc.report import field_panels as panels
from hrr_slepc.report.plate import BLUE, GREEN, GREY, ORANGE, Plate, new_figure, plain

_CURVES = {
    "prior": ("background", GREY),
    "truncated": ("eigenpairs alone", ORANGE),
    "analysis": ("analysis", BLUE),
    "background": ("next background", GREEN),
}


def plates(dataset: Any) -> list[Plate]:
    name = panels.shown_variable(dataset)
    fields = {kind: panels.mid_level(dataset[f"{kind}_std_{name}"]) for kind in _CURVES}
    where = f"{name}{panels.level_words(fields['prior'])}"
    if panels.is_map(fields["prior"]):
        found = [_reduction(dataset, fields, where), _next_background(dataset, fields["background"], where)]
    else:
        found = [_lines(fields, where)]
    if "level" in dataset.dims:
        found.append(_profiles(dataset))
    return [*found, _eigenvalues(dataset)] if dataset.sizes["pair"] else found


def _reduction(dataset: Any, fields: dict[str, Any], where: str) -> Plate:
    titles = {"truncated": f"{dataset.sizes['pair']} eigenpairs"}
    if samples := dataset.attrs["samples"]:
        titles["analysis"] = f"with {samples} samples of the rest"
    figure = new_figure(8, 3.9 * len(titles))
    cuts = {kind: (100 * (1 - fields[kind] / fields["prior"])).assign_attrs(units="%") for kind in titles}
    levels = MaxNLocator(10).tick_values(0, max(1e-3, *(float(cut.max()) for cut in cuts.values())))
    for axes, kind in zip(figure.subplots(len(titles), squeeze=False).flat, titles, strict=True):
        panels.draw_field(axes, cuts[kind], titles[kind], levels=levels)
    caption = (
        f"How far the observations lower the error standard deviation of {where}. The eigenpairs alone give "
        "a lower bound, and show only the best observed places."
    )
    return Plate("analysis-reduction", "Where the observations inform the analysis", caption, figure)


def _next_background(dataset: Any, field: Any, where: str) -> Plate:
    figure, hours = new_figure(8, 3.9), dataset.attrs["growth_hours"]
    panels.draw_field(figure.subplots(), field, plain(where))
    caption = (
        f"The analysis error after {hours:g} hours of Savijärvi's growth, rescaled to the mean background "
        "error of its level."
    )
    return Plate("analysis-next-background", "The next cycle's background error", caption, figure)


def _lines(fields: dict[str, Any], where: str) -> Plate:
    figure = new_figure(9, 3.6)
    axes = figure.subplots()
    for kind, (label, colour) in _CURVES.items():
        panels.draw_line(axes, fields[kind], label=label, color=colour)
    axes.set(ylabel="error standard deviation", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = f"The errors of {where}. The eigenpairs alone give an upper bound on the analysis error."
    return Plate("analysis-errors", "Background and analysis errors", caption, figure)


def _profiles(dataset: Any) -> Plate:
    names = [name for name in dataset.attrs["fields"].split() if "level" in dataset[f"prior_std_{name}"].dims]
    figure = new_figure(3 * len(names), 3.8)
    row = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(row, names, strict=True):
        for kind in "prior", "truncated", "analysis":
            label, colour = _CURVES[kind]
            profile = horizontal_mean(dataset[f"{kind}_std_{name}"])
            axes.plot(profile, dataset["level"], color=colour, label=label)
        axes.set_xlabel(f"{plain(name)}, {panels.units(dataset[f'prior_std_{name}'])}")
    row[0].set(ylabel=f"level, {dataset['level'].attrs.get('units', '')}")
    row[0].invert_yaxis()
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return Plate(
        "analysis-profiles", "Mean errors by level", "Global means of the standard deviation.", figure
    )


def _eigenvalues(dataset: Any) -> Plate:
    figure, values = new_figure(6, 3.4), dataset["eigenvalue"].values
    axes = figure.subplots()
    axes.semilogy(np.arange(1, len(values) + 1), values, "o-", color=BLUE, markersize=3)
    axes.set(xlabel="eigenpair", ylabel="λ", ylim=(1, None))
    caption = (
        "Observations divide the error variance along each eigenvector by λ. Truncation takes the rest as 1."
    )
    return Plate("analysis-eigenvalues", "The Hessian's leading eigenvalues", caption, figure)
