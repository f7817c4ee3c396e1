"""How textures and colours are stored in mesh files."""

import numpy as np
from jaxtyping import Float, UInt8


def texture_suffix(texture: UInt8[np.ndarray, "h w 3"]) -> str:
    """JPEG for a large photograph; PNG for what is small or has few colours, such as labels."""
    height, width = texture.shape[:2]
    if height * width <= 512 * 512:
        return ".png"
    sample = texture[:: max(height // 256, 1), :: max(width // 256, 1)]
    return ".jpg" if len(np.unique(sample @ [1 << 16, 1 << 8, 1])) > 1024 else ".png"


def srgb_to_linear(srgb: Float[np.ndarray, "*n"]) -> Float[np.ndarray, "*n"]:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: Float[np.ndarray, "*n"]) -> Float[np.ndarray, "*n"]:
    linear = linear.clip(0, 1)
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)
