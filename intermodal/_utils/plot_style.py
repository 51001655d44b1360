"""The colours, figure layout and template engine shared by all figures and pages."""

import base64
import io
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PINK, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#8C8C8C", "#222222"


class NotebookFigure(Figure):
    """A figure that displays in a notebook without pyplot."""

    def _repr_png_(self) -> str:
        return encode_png(self)


def create_figure(
    title: str, x: str, y: str, columns: int = 1, size: tuple[float, float] = (9, 4), **grid: Any
) -> tuple[Figure, Any]:
    """Create a figure with one row of `columns` axes, labelled `x` and `y`, without pyplot."""
    figure = NotebookFigure(figsize=size, layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    axes = figure.subplots(1, columns, squeeze=False, **grid)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E8E8E8")
        ax.set(xlabel=x, axisbelow=True)
    axes[0].set_ylabel(y)
    return figure, axes


def encode_png(figure: Figure, dpi: int = 100) -> str:
    """Encode `figure` as a base64 PNG."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return base64.b64encode(image.getvalue()).decode()


def render_template(package: str, template: str, **values: Any) -> str:
    """Render a Jinja template from the `templates` directory of `package`, with autoescaping."""
    loader = PackageLoader(package)
    jinja = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return jinja.get_template(template).render(values)
