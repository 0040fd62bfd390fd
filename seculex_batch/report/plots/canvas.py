"""What all plots share. Nothing here touches pyplot or its global settings."""

import io
import warnings
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seculex_batch.report.words import printable

INK, GREY, PALE = "#1f2933", "#7b8794", "#dfe3e8"
BLUE, ORANGE, GREEN, RED = "#1f6fb2", "#e08214", "#2a8c5a", "#c23b3b"
_WIDTH_INCHES = 9.6


class Plot(Figure):
    """A figure that shows itself in a notebook."""

    def __init__(self, height: float = 4.0, layout: Any = "tight") -> None:
        super().__init__((_WIDTH_INCHES, height), layout=layout)

    def encoded(self, format: str) -> bytes:
        buffer = io.BytesIO()
        # Text stays text in SVG: the file is smaller, and the browser has fonts for every script.
        settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "seculex"}
        with mpl.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            self.savefig(buffer, format=format, dpi=130, metadata={"Date": None})
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.encoded("png")


def tidy(axes: Axes, title: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    axes.set_title(title, loc="left", fontsize=10, color=INK, y=1)


def literal(name: object, longest: int = 28) -> str:
    """A user's name, which matplotlib must not read as a formula."""
    return printable(name, longest).replace("$", r"\$")
