"""Sub-areas and other values on the inflated cortex."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb

from sccn_bids.files.images.axis import HEMISPHERES
from sccn_bids.files.images.surface import Surface
from sccn_bids.report.figures.palette import MUTED
from sccn_bids.report.figures.slices import Shades
from sccn_bids.report.shapes.hemisphere import BOTH_SIDES, Hemisphere, inflated, vertex_at_pixels

PIXELS = 420  # across a view
BARE = 0.88  # the grey of the cortex on its crowns


def draw_patch(
    axes: Axes, surface: Surface, region: np.ndarray, part: np.ndarray, colour: str, shades: Shades = ()
) -> None:
    """Vertices within their outlined `region`, from the sides that show them best.

    `part` is filled with `colour`, or else outlined over `shades`. All are places on the surface's axis.
    """
    colours = np.full((len(surface.axis), 3), np.nan)
    for places, shade in shades or [(part, colour)]:
        colours[places] = to_rgb(shade)
    pictures = {}
    for side in (0, 1):
        vertices = surface.axis.vertices[part[surface.axis.sides[part] == side]]
        if not len(vertices):
            continue
        hemisphere = inflated(surface.meshes[side], side)
        paint = surface.on_mesh(colours, side, np.nan)
        # Only the bare cortex is darker in sulci, since a darker shade would read as a higher stability.
        paint = np.where(np.isnan(paint), BARE * _light(hemisphere), paint)
        for view in hemisphere.best_views(vertices):
            picture = _in_pixels(hemisphere, view, paint)
            for places, border in ((region, "grey"), (part, "black" if shades else colour)):
                members = surface.axis.vertices[places[surface.axis.sides[places] == side]]
                inside = np.isin(vertex_at_pixels(hemisphere, view, PIXELS), members)
                picture[_around(inside)] = np.rint(255 * np.array(to_rgb(border)))
            pictures[side, view] = picture
    _in_a_row(axes, pictures)


def draw_values(axes: Axes, surface: Surface, values: np.ndarray, scale: ScalarMappable) -> None:
    """Values (places on the axis,) on both sides of both hemispheres, which are bare where they are 0."""
    colours = np.where(values[:, None] == 0, BARE, scale.to_rgba(values)[:, :3])
    pictures = {}
    for side, view in BOTH_SIDES:
        if len(surface.cortex[side]):
            hemisphere = inflated(surface.meshes[side], side)
            paint = surface.on_mesh(colours, side, BARE) * _light(hemisphere)
            pictures[side, view] = _in_pixels(hemisphere, view, paint)
    _in_a_row(axes, pictures)


def _light(hemisphere: Hemisphere) -> np.ndarray:
    """How bright each vertex is (vertices, 1). Few steps make a small file."""
    return 1 - 0.3 * np.round(8 * hemisphere.depth[:, None]) / 8


def _in_pixels(hemisphere: Hemisphere, view: str, paint: np.ndarray) -> np.ndarray:
    """The vertices' colours (vertices, 3) as a picture. The added last row is the white around the cortex."""
    palette = np.rint(255 * np.vstack([paint, (1, 1, 1)])).astype(np.uint8)
    return palette[vertex_at_pixels(hemisphere, view, PIXELS)]


def _around(inside: np.ndarray) -> np.ndarray:
    """The pixels that touch a shape from outside."""
    padded = np.pad(inside, 1)
    return (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]) & ~inside


def _in_a_row(axes: Axes, pictures: dict[tuple[int, str], np.ndarray]) -> None:
    left = 0.0
    for (side, view), picture in pictures.items():
        axes.imshow(picture, extent=(left, left + PIXELS, 0, len(picture)), interpolation="none")
        caption = f"{HEMISPHERES[side]}, {view}"
        axes.text(left + PIXELS / 2, -0.01 * PIXELS, caption, ha="center", va="top", size=8, color=MUTED)
        left += 1.05 * PIXELS
    axes.set(xlim=(0, left), ylim=(0, max(map(len, pictures.values()))), aspect="equal", anchor="W")
    axes.set_axis_off()
