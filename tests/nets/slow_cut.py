"""CUT's generator and contrastive loss in float64 NumPy, on the authors' state dicts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special


def pad(x, size, mode="reflect"):
    return np.pad(x, ((size, size), (size, size), (0, 0)), mode)


def norm(x):
    return (x - x.mean((0, 1))) / np.sqrt(x.var((0, 1)) + 1e-5)


def generator(weights, x):
    """The output and the five taps."""

    def conv(name, x):
        kernel = weights[f"G/model.{name}.weight"]
        windows = sliding_window_view(x, kernel.shape[2:], (0, 1))
        return (
            np.tensordot(windows, kernel, ((2, 3, 4), (1, 2, 3))) + weights[f"G/model.{name}.bias"]
        )

    taps = [pad(x, 3)]
    x = norm(conv(1, taps[0])).clip(0)
    for layer in (4, 8):
        taps.append(conv(layer, pad(x, 1, "constant")))
        blur = np.outer([1, 2, 1], [1, 2, 1])[..., None] / 16
        x = ndimage.correlate(norm(taps[-1]).clip(0), blur, mode="mirror")[::2, ::2]
    for layer in range(12, 21):
        inner = norm(conv(f"{layer}.conv_block.1", pad(x, 1))).clip(0)
        x = x + norm(conv(f"{layer}.conv_block.5", pad(inner, 1)))
        taps += [x] if layer in (12, 16) else []
    for layer in (22, 26):
        x = ndimage.zoom(x, (2, 2, 1), order=1, mode="nearest", grid_mode=True)
        x = norm(conv(layer, pad(x, 1, "constant"))).clip(0)
    return np.tanh(conv(30, pad(x, 3))), taps


def codes(weights, x):
    found = []
    for i, tap in enumerate(generator(weights, x)[1]):
        y = tap.reshape(-1, tap.shape[-1])[weights[f"patch_ids/{i}"]]
        y = (y @ weights[f"F/mlp_{i}.0.weight"].T + weights[f"F/mlp_{i}.0.bias"]).clip(0)
        y = y @ weights[f"F/mlp_{i}.2.weight"].T + weights[f"F/mlp_{i}.2.bias"]
        found.append(y / (np.linalg.norm(y, axis=1, keepdims=True) + 1e-7))
    return found


def loss(weights, x, keys):
    queries = codes(weights, generator(weights, x)[0])
    logits = np.array([query @ key.T / 0.07 for query, key in zip(queries, keys, strict=True)])
    return -np.diagonal(special.log_softmax(logits, axis=2), axis1=1, axis2=2).mean()
