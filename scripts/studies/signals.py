"""Features of epochs and complex cumulants, beside SciPy and NumPy."""

import numpy as np
from scipy import stats

import cumulant_stream as cs

from .checking import require_close
from .timing import paired, seconds


def _complex_noise(*shape: int) -> np.ndarray:
    rng = np.random.default_rng(5)
    return 1j ** rng.integers(4, size=shape) + 0.3 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def real_epochs() -> dict[str, float]:
    """Time each channel's skewness and kurtosis in 300 epochs of 32 channels by 256 times."""
    epochs = np.random.default_rng(5).exponential(size=(300, 32, 256))

    def ours() -> np.ndarray:
        return cs.features(epochs, pool=cs.ThreadPool(1)).to_numpy()

    def scipy() -> list[np.ndarray]:
        return [stats.skew(epochs, axis=2), stats.kurtosis(epochs, axis=2)]

    require_close(ours(), np.stack(scipy(), axis=2).reshape(300, -1), 1e-9)
    return paired(lambda: seconds(ours), lambda: seconds(scipy), 15)


def complex_frames(by_products: bool) -> dict[str, float]:
    """Time 2,000 frames of 128 samples to order 6, beside the means of the powers that C40, C42 and C63 are made of."""
    frames = _complex_noise(2000, 1, 128)

    def ours() -> np.ndarray:
        return cs.features(frames, 6, "cumulants", pool=cs.ThreadPool(1))["c42_x1"].to_numpy()

    def numpy() -> dict[str, np.ndarray]:
        z = frames[:, 0] - frames[:, 0].mean(axis=1, keepdims=True)
        square = z * z
        power = (z * z.conj()).real
        products = {"20": square, "21": power, "30": square * z, "31": power * z, "40": square * square}
        products |= {"41": square * power, "42": power * power, "63": power * power * power}
        return {name: product.mean(axis=1) for name, product in products.items()}

    def powers() -> list[np.ndarray]:
        z = frames[:, 0] - frames[:, 0].mean(axis=1, keepdims=True)
        return [np.mean(z ** (p - q) * z.conj() ** q, axis=1) for p, q in (divmod(int(name), 10) for name in m)]

    m = numpy()
    require_close(ours().real, (m["42"] - abs(m["20"]) ** 2) / m["21"] ** 2 - 2, 1e-9)
    return paired(lambda: seconds(ours), lambda: seconds(numpy if by_products else powers), 31)


def sensors() -> dict[str, float]:
    """Time the dense cum(z_i, z_j, z_k*, z_l*) of 32 sensors by 10,000, beside NumPy on the products of pairs."""
    z = _complex_noise(10_000, 32)

    def ours() -> np.ndarray:
        return cs.cumulants(z, pool=cs.ThreadPool(1))[4, 2]

    def numpy() -> np.ndarray:
        y = z - z.mean(axis=0)
        pairs = (y[:, :, None] * y[:, None]).reshape(len(y), -1)
        fourth = (pairs.T @ pairs.conj() / len(y)).reshape(32, 32, 32, 32)
        pseudo = y.T @ y / len(y)
        crossed = np.einsum("ik,jl->ijkl", *[y.T @ y.conj() / len(y)] * 2)
        return fourth - np.multiply.outer(pseudo, pseudo.conj()) - crossed - crossed.swapaxes(2, 3)

    require_close(ours().view(float), numpy().view(float), 1e-9)
    return paired(lambda: seconds(ours), lambda: seconds(numpy), 5)
