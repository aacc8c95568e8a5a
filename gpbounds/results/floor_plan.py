"""A picture of the floor, to draw behind a map."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from gpbounds.arrays import Array, as_vector
from gpbounds.errors import InputError

KEPT_PIXELS = 2000  # along the longer side


def read_floor_plan(path: Path) -> Array:
    """Upright, on white, as bytes of red, green and blue."""
    try:
        with (
            warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning),
            Image.open(path, formats=["PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP"]) as file,
        ):
            image = ImageOps.exif_transpose(file) or file
            if image.mode.startswith("I"):
                image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
            image = image.convert("RGBA")
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(
            f"floor_plan is past the limit of {Image.MAX_IMAGE_PIXELS:,} pixels."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or "it is no whole PNG or JPEG picture"
        raise InputError(f'floor_plan: "{path}" cannot be read: {cause}.') from None
    image.thumbnail((KEPT_PIXELS, KEPT_PIXELS))
    white = Image.new("RGBA", image.size, "white")
    return np.asarray(Image.alpha_composite(white, image).convert("RGB"))


def checked_extent(extent: Sequence[float] | None) -> list[float]:
    if extent is None:
        raise InputError(
            "floor_plan needs floor_extent=[left,right,bottom,top]: the x and y of its edges."
        )
    edges = as_vector("floor_extent", extent, 4).tolist()
    left, right, bottom, top = edges
    if left == right or bottom == top:
        raise InputError("floor_extent is [left,right,bottom,top], and must enclose an area.")
    return edges
