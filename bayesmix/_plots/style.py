"""Colours, sizes and number formats that all figures share. Lengths are in points.

Hues are from Okabe and Ito's palette and from ColorBrewer, and none is the only sign of anything.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import is_color_like

from bayesmix._support.errors import InputError, require_populations

Color = Any
Colors = Mapping[str, Color]

INK, MUTED, FAINT = "#1a1a1a", "#5f5f5f", "#b5b5b5"
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#00805e"

PAGE_WIDTH = 504.0
NAME_SIZE, NOTE_SIZE, SMALL_SIZE = 8.5, 7.5, 6.5
LARGEST_WEIGHT = 0.5

# The pale end of the map would be lost on white.
_PALEST = 0.3


def weight_color(weight: float) -> Color:
    """Yellow to dark red, as in TreeMix's plots; it also darkens steadily in grey."""
    return colormaps["YlOrRd"](_PALEST + (1 - _PALEST) * min(weight / LARGEST_WEIGHT, 1))


def checked_colors(colors: Colors | None, populations: Sequence[str]) -> Colors:
    if colors is None:
        return {}
    if not hasattr(colors, "items"):
        raise TypeError("colors must map populations to colours, such as {'Han': 'tab:blue'}.")
    colors = dict(colors.items())
    require_populations(colors, populations, "coloured population")
    for name, color in colors.items():
        if not is_color_like(color):
            raise InputError(
                f"The colour {color!r} for '{name}' is unknown. Give a name such as 'teal', or a "
                "code such as '#0072b2'."
            )
    return colors


def decimals(value: float, error: float | None = None) -> int:
    """Two places for a weight, and more where it or its error would otherwise print as zero."""
    least = min((x for x in (value, error) if x), default=1.0)
    return int(np.clip(np.ceil(-np.log10(least)), 2, 4))


def probability(share: float) -> str:
    """As `percent`, for a share of draws, which cannot show that a claim is certain."""
    return ">99" if share > 0.995 else percent(share)


def percent(share: float) -> str:
    """Whole percent, without the sign. Only all is 100, and only none is 0."""
    return str(round(100 * share) if share in (0, 1) else min(max(round(100 * share), 1), 99))
