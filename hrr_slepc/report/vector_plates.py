"""Figures of the singular vectors and of their solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hrr_slepc.capabilities import Gridded
from hrr_slepc.eigen.vectors import SingularVectors
from hrr_slepc.parallel import Vector
from hrr_slepc.protocol.regions import AnyRegion, Region
from hrr_slepc.report.evolution import KEPT_VECTORS
from hrr_slepc.report.maps import Map, latitude_label, longitude_label, signed_levels
from hrr_slepc.report.plate import BLUE, GREY, ORANGE, Plate, new_figure, plain


def spectrum(svs: SingularVectors) -> Plate:
    figure = new_figure(9, 3.2)
    values, shares = figure.subplots(1, 2)
    numbers = np.arange(1, len(svs) + 1)
    values.bar(numbers, svs.sigma, color=BLUE)
    shares.plot(numbers, 100 * np.cumsum(svs.sigma**2) / (svs.sigma @ svs.sigma or 1.0), ".-", color=BLUE)
    units = f" ({plain(svs.measure['units'])})" if svs.measure and svs.measure["units"] else ""
    for axes, title in (values, f"σ{units}"), (shares, "variance in the subspace (%)"):
        axes.set(xlabel="singular vector", ylabel=title, ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return Plate(
        "spectrum", "Spectrum", "σ² is the forecast error variance that each vector carries.", figure
    )


def convergence(svs: SingularVectors) -> Plate:
    figure = new_figure(9, 3.2)
    history, final = figure.subplots(1, 2, sharey=True)
    for stage, style, name in ("search", ".-", "the warm start's estimate"), ("verify", "D", "true"):
        points = [
            (entry["propagator"], max(entry["residual"], 1e-17))
            for entry in svs.history
            if entry["stage"] == stage
        ]
        if points:
            history.plot(
                *np.transpose(points), style, color=BLUE if stage == "search" else ORANGE, label=name
            )
    final.plot(np.arange(1, len(svs) + 1), np.maximum(svs.residuals, 1e-17), "D", color=ORANGE, markersize=4)
    for axes, title in (history, "propagator applications"), (final, "singular vector"):
        axes.axhline(svs.tolerance, color=GREY, linestyle="dashed", linewidth=1, label="tolerance")
        axes.set(xlabel=title, yscale="log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    history.set_ylabel("residual")
    history.legend(fontsize=8)
    caption = "Left, the worst residual during the solve. Right, each pair's true residual, from fresh applications."
    return Plate("convergence", "Convergence", caption, figure)


def structures(
    svs: SingularVectors, model: Gridded, region: AnyRegion, view: Region, evolved: Sequence[Vector]
) -> list[Plate]:
    """The leading vectors at the start and the end, and for a model with levels their vertical structure.

    `evolved` is those vectors at the end, or nothing if they have not yet been run.
    """
    initial = svs.initial.local
    evolved = evolved or list(svs.problem.propagator.apply_block(initial[:KEPT_VECTORS]))
    pairs = [
        [_variable(model.fields(vector)) for vector in pair] for pair in zip(initial, evolved, strict=False)
    ]
    plates = [_horizontal(pairs, svs, region, view)]
    if "level" in pairs[0][0].dims and pairs[0][0].sizes["latitude"] > 1:
        plates += [_section(pairs[0], view), _profiles(svs, model)]
    return plates


def _variable(fields: Any) -> Any:
    """A copy, as a view would keep the other variables in memory."""
    return fields["v" if "v" in fields else next(iter(fields.data_vars))].copy()


def _name(field: Any) -> str:
    return str(field.attrs.get("long_name") or field.attrs.get("standard_name") or field.name).replace(
        "_", " "
    )


def _horizontal(pairs: list[list[Any]], svs: SingularVectors, region: AnyRegion, view: Region) -> Plate:
    figure = new_figure(10, 2.5 * len(pairs))
    for index, (row, pair) in enumerate(
        zip(figure.subplots(len(pairs), 2, squeeze=False), pairs, strict=True)
    ):
        for axes, field, time in zip(row, pair, ("initial", "evolved"), strict=True):
            title = f"vector {index + 1} (σ = {svs.sigma[index]:.3g}), {time}"
            if "level" in field.dims:
                field = field.isel(level=int(abs(field).max(["latitude", "longitude"]).values.argmax()))
                title += f", {float(field['level']):.0f} hPa"
            axes.set_title(title, fontsize=9)
            if field.sizes["latitude"] == 1:
                axes.plot(field["longitude"], field.values[0], color=BLUE)
            else:
                chart = Map(axes, view)
                chart.shade(field, field.attrs.get("units", ""), signed=True)
                chart.box(region)
    caption = (
        f"The {_name(pairs[0][0])}, where it is strongest, before and after the tangent-linear forecast."
    )
    return Plate("vectors", "Leading singular vectors", caption, figure)


def _section(pair: list[Any], view: Region) -> Plate:
    figure = new_figure(10, 3.4)
    start = view.west + view.width / 2 - 180
    for axes, field, time in zip(
        figure.subplots(1, 2, sharey=True), pair, ("initial", "evolved"), strict=True
    ):
        cut = field.isel(latitude=int(abs(field).max(["level", "longitude"]).values.argmax()))
        cut = cut.assign_coords(longitude=(cut["longitude"] - start) % 360 + start).sortby("longitude")
        levels = signed_levels(float(abs(cut).max()))
        filled = axes.contourf(
            cut["longitude"], cut["level"], cut.transpose("level", "longitude"), levels, cmap="RdBu_r"
        )
        figure.colorbar(filled, format="%.3g", label=field.attrs.get("units", ""))
        axes.set(
            xlim=(view.west, view.west + view.width),
            ylim=(1000, 0),
            title=f"{time}, along {latitude_label(round(float(cut['latitude'])))}",
        )
        axes.xaxis.set_major_formatter(FuncFormatter(longitude_label))
    figure.axes[0].set_ylabel("nominal pressure (hPa)")
    caption = (
        f"The {_name(pair[0])} of vector 1. A lean against the shear, westward with height, makes it grow."
    )
    return Plate("section", "Vertical section", caption, figure)


def _profiles(svs: SingularVectors, model: Gridded) -> Plate:
    figure = new_figure(9, 3.6)
    weights = svs.sigma**2
    bases = {"initial": svs.initial} | (
        {"evolved, in the region": svs.final} if svs.problem.verifies_states else {}
    )
    panels = figure.subplots(1, len(bases), sharey=True, squeeze=False)[0]
    for axes, (time, basis) in zip(panels, bases.items(), strict=True):
        parts: Any = sum(
            weight * model.energy(vector).sum(["latitude", "longitude"])
            for weight, vector in zip(weights, basis.local, strict=True)
        )
        whole = sum(float(part.sum()) for part in parts.values()) or 1.0
        for name, part in parts.items():
            if "level" in part.dims:
                axes.plot(100 * part / whole, part["level"], ".-", label=name)
        axes.set(title=time, xlabel="energy on the level (% of all)", xlim=(0, None), ylim=(1000, 0))
    figure.axes[0].set_ylabel("nominal pressure (hPa)")
    figure.axes[0].legend()
    return Plate(
        "energy-profiles", "Energy profiles", "The mean over all the vectors, weighted by σ².", figure
    )
