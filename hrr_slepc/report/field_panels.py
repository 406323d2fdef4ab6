"""Panels for a field of any model: a map where it has latitudes, and otherwise a line."""

from typing import Any

from matplotlib.axes import Axes

from hrr_slepc.protocol.case import Region
from hrr_slepc.report.maps import WORLD, Map
from hrr_slepc.report.plate import BLUE, plain


def is_map(field: Any) -> bool:
    return field.sizes.get("latitude", 1) > 1 and "longitude" in field.dims


def shown_variable(dataset: Any) -> str:
    """Temperature, or else the model's first variable."""
    names = dataset.attrs["fields"].split()
    return "t" if "t" in names else names[0]


def mid_level(field: Any) -> Any:
    return field.sel(level=500, method="nearest") if "level" in field.dims else field


def level_words(field: Any) -> str:
    if "level" not in field.coords:
        return ""
    return f" at level {float(field['level']):.0f} {field['level'].attrs.get('units', '')}".rstrip()


def units(field: Any) -> str:
    return plain(field.attrs.get("units", "1")).removeprefix("1")


def draw_line(axes: Axes, field: Any, **style: Any) -> None:
    along = max(field.dims, key=field.sizes.get)
    line = field.isel({name: 0 for name in field.dims if name != along})
    axes.plot(line[along].values, line.values, **{"color": BLUE, **style})
    axes.set_xlabel(along)


def draw_field(axes: Axes, field: Any, title: str, window: Region = WORLD, **style: Any) -> None:
    """`style` is for a map's shading."""
    if is_map(field):
        Map(axes, window).shade(field, units(field), **style)
    else:
        draw_line(axes, field)
        axes.set_ylabel(units(field))
    axes.set_title(title, fontsize=10)
