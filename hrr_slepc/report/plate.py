"""A figure with its words, in the one style that all figures share."""

from dataclasses import dataclass
from io import BytesIO

from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PURPLE, GREY = "#0b5cad", "#d1600a", "#1a8a5a", "#7b3fa0", "#555555"


@dataclass(frozen=True)
class Plate:
    """`name` is the stem of the figure's file when it is exported."""

    name: str
    title: str
    caption: str
    figure: Figure

    def render(self, format: str = "png", dpi: int = 110) -> bytes:
        buffer = BytesIO()
        self.figure.savefig(buffer, format=format, dpi=dpi, bbox_inches="tight")
        return buffer.getvalue()


def new_figure(width: float = 9.0, height: float = 4.5) -> Figure:
    """A figure that needs no display and leaves pyplot's state alone."""
    return Figure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    """A user's text as matplotlib will draw it unchanged: not as mathematics, nor hidden from a legend."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")
