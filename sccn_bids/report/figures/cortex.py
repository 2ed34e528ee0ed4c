"""Sub-areas and other values on the cortex: drawn by nilearn, or in plain pixels where views are many."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from sccn_bids.files.images.axis import HEMISPHERES
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.cortex import Hemisphere, inflated, vertex_at_pixels
from sccn_bids.report.figures.slices import Shades
from sccn_bids.report.palette import MUTED

REGION = "#f2e3b3"
PIXELS = 800  # of the square in which a view is drawn
QUICK_PIXELS = 420  # across a view in plain pixels
FEW_VERTICES = 12  # fewer may not be most of any triangle, and would vanish


def draw_patch(
    axes: Axes, surface: Surface, region: np.ndarray, part: np.ndarray, colour: str, *, quick: bool = False
) -> None:
    """The vertices `part` in colour within their `region`, both (n, 1), from the sides that show them."""
    values = np.zeros(len(surface.axis))
    values[region[:, 0]], values[part[:, 0]] = 1, 2
    views = _views_of(surface, part)
    by_face = "max" if len(part) < FEW_VERTICES else "median"
    draw_values(
        axes, surface, values, views, ListedColormap([REGION, colour]), (1, 2), None if quick else by_face
    )


def draw_shaded_patch(
    axes: Axes, surface: Surface, region: np.ndarray, part: np.ndarray, shades: Shades
) -> None:
    """As `draw_patch`, but with `part` and `region` outlined over sets of vertices in their shades."""
    values, members = np.zeros((2, len(surface.axis)))
    members[region[:, 0]], members[part[:, 0]] = 1, 2
    for number, (own, _) in enumerate(shades, 1):
        values[own[:, 0]] = number
    colours, limits = ListedColormap([shade for _, shade in shades]), (0.5, len(shades) + 0.5)
    views, pictures = _views_of(surface, part), []
    for side, view in views:
        hemisphere = inflated(surface.meshes[side], side)
        picture = _in_pixels(hemisphere, view, surface.on_mesh(values, side), colours, limits)
        seen = np.append(surface.on_mesh(members, side), 0)[vertex_at_pixels(hemisphere, view, QUICK_PIXELS)]
        for level, grey in ((1, 120), (2, 0)):
            picture[_around(seen >= level)] = grey
        pictures.append(picture)
    _in_a_row(axes, pictures, views, PIXELS / QUICK_PIXELS)


def _around(inside: np.ndarray) -> np.ndarray:
    """The pixels that touch a shape from outside."""
    padded = np.pad(inside, 1)
    return (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]) & ~inside


def _views_of(surface: Surface, part: np.ndarray) -> list[tuple[int, str]]:
    sides, views = surface.axis.sides[part[:, 0]], []
    for side in np.unique(sides[sides >= 0]).tolist():
        vertices = surface.axis.vertices[part[sides == side, 0]]
        views += [(side, view) for view in inflated(surface.meshes[side], side).best_views(vertices)]
    return views


def draw_values(
    axes: Axes,
    surface: Surface,
    values: np.ndarray,
    views: Sequence[tuple[int, str]],
    colours: Colormap,
    limits: tuple[float, float],
    by_face: str | None = "mean",
) -> None:
    """(N,) values on the inflated cortex, bare where they are 0, in a row of views: (side, name in VIEWS).

    `by_face` is how a triangle takes its value from its corners: "mean", "median" or "max". With None, each
    pixel shows its nearest vertex, which is far quicker.
    """
    pictures = []
    for side, view in views:
        hemisphere = inflated(surface.meshes[side], side)
        drawn = hemisphere, view, surface.on_mesh(values, side), colours, limits
        pictures.append(_render(*drawn, by_face) if by_face else _in_pixels(*drawn))
    _in_a_row(axes, pictures, views, 1 if by_face else PIXELS / QUICK_PIXELS)


def _in_a_row(axes: Axes, pictures: list[np.ndarray], views: Sequence[tuple[int, str]], scale: float) -> None:
    left, tallest = 0.0, 0
    for picture, (side, view) in zip(pictures, views, strict=True):
        height, width = np.array(picture.shape[:2]) * scale
        axes.imshow(picture, extent=(left, left + width, 0, height), interpolation="none")
        caption = f"{HEMISPHERES[side]}, {view}"
        axes.text(left + width / 2, -0.01 * PIXELS, caption, ha="center", va="top", size=8, color=MUTED)
        left, tallest = left + width + 0.05 * PIXELS, max(tallest, height)
    axes.set(xlim=(0, left), ylim=(0, tallest), aspect="equal", anchor="W")
    axes.set_axis_off()


def _in_pixels(
    hemisphere: Hemisphere, view: str, values: np.ndarray, colours: Colormap, limits: tuple[float, float]
) -> np.ndarray:
    paint = np.where(
        values[:, None] == 0, 0.88, colours((values - limits[0]) / (limits[1] - limits[0]))[:, :3]
    )
    shaded = paint * (1 - 0.3 * np.round(8 * hemisphere.depth[:, None]) / 8)  # few shades make a small file
    return (255 * np.vstack([shaded, (1, 1, 1)])).astype(np.uint8)[
        vertex_at_pixels(hemisphere, view, QUICK_PIXELS)
    ]


def _render(
    hemisphere: Hemisphere,
    view: str,
    values: np.ndarray,
    colours: Colormap,
    limits: tuple[float, float],
    by_face: str,
) -> np.ndarray:
    """Pixels, since tens of thousands of triangles would make a figure's file too large for a page."""
    from nilearn.plotting import plot_surf

    seen = hemisphere.seen(view)
    figure = Figure(figsize=(4, 4), dpi=PIXELS / 4)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), projection="3d", proj_type="ortho")
    plot_surf(
        (seen.coords, seen.faces),
        values,
        bg_map=0.16 + 0.3 * hemisphere.depth,
        view=(90, -90),
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
        threshold=1e-9,
        avg_method=by_face,
        colorbar=False,
        axes=axes,
        figure=figure,
    )
    reach = 1.05 * np.abs(hemisphere.mesh.coords).max()
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    drawn = np.argwhere((pixels < 255).any(axis=2))
    (top, left), (bottom, right) = drawn.min(axis=0), drawn.max(axis=0) + 1
    return pixels[top:bottom, left:right].copy()
