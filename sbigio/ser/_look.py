"""How the frames of a video are drawn in a preview."""

import numpy as np

from sbigio._image.contract import Look
from sbigio._image.writing import Image

#: With this share of its pixels far above the sky, a frame shows a planet.
_PLANET_SHARE = 0.002


class VideoLook(Look):
    """Shows a planet or the Moon without burning it out."""

    def levels(self, image: Image, values: np.ndarray) -> tuple[float, float]:
        """Use zscale only for faint objects on an even sky, which it is made for."""
        low, high = super().levels(image, values)
        far_above = high + 3 * (high - low)
        if np.mean(values > far_above) > _PLANET_SHARE:
            low, high = np.percentile(values, [0.5, 99.99])
        return low, high
