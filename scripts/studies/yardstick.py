"""What this machine's core can do: its BLAS kernel, and the peak of a bare multiply-add loop."""

import numba
import threadpoolctl

from cumulant_workers.jit.cpu import own_block
from cumulant_workers.jit.lane_code import lane_sum, multiply_add, splat
from cumulant_workers.jit.lanes import LANES

from .timing import dgemm_rate, paired, seconds

_ROUNDS = 20_000_000
# Enough independent chains to hide the latency, and few enough to stay in registers.
_WIDE = own_block().vector_bytes == 8 * LANES
_CHAINS = 12 if _WIDE else 6


@numba.njit
def _multiply_adds(rounds: int, number: float) -> float:
    x, step = splat(number), 1 / 16
    a, b, c, d, e, f = splat(0), splat(step), splat(2 * step), splat(3 * step), splat(4 * step), splat(5 * step)
    g, h, i, j, k, m = a + x, b + x, c + x, d + x, e + x, f + x
    for _ in range(rounds):
        a, b, c = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x)
        d, e, f = multiply_add(d, x, x), multiply_add(e, x, x), multiply_add(f, x, x)
        if _WIDE:
            g, h, i = multiply_add(g, x, x), multiply_add(h, x, x), multiply_add(i, x, x)
            j, k, m = multiply_add(j, x, x), multiply_add(k, x, x), multiply_add(m, x, x)
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


def peak_rate() -> float:
    """Measure the flops a second of multiply-adds that touch no memory."""
    _multiply_adds(1, 0.5)
    return 2 * LANES * _CHAINS * _ROUNDS / seconds(lambda: _multiply_adds(_ROUNDS, 0.5))


def describe() -> str:
    """Say which BLAS kernel NumPy uses here, and how close it comes to the peak."""
    blas = [info for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"]
    kernel = f"{blas[0]['internal_api']} with its {blas[0].get('architecture', 'own')} kernel" if blas else "unknown"
    rates = paired(dgemm_rate, peak_rate, 3)
    return (
        f"BLAS: {kernel}; dgemm {rates['first'] / 1e9:.1f} Gflop/s, "
        f"{rates['ratio']:.2f} of a bare multiply-add loop's {rates['second'] / 1e9:.1f}"
    )
