"""The CPU that numba compiles for, and the shapes of the blocks that the vector code takes on it."""

import platform
from functools import cache
from pathlib import Path
from typing import NamedTuple

# The most rows that the moment kernel sums in registers.
MAX_PANEL_ROWS = 512
# From one column of its scratch array to the next. A constant stride turns into addressing modes, and the padding
# keeps columns out of each other's cache sets.
STRIDE = MAX_PANEL_ROWS + 16
# The kernel of the partition terms takes so many runs at once.
RUNS = 32


class RegisterBlock(NamedTuple):
    """`height` x `vectors` accumulators, which leave just enough registers for the operands."""

    name: str
    vector_bytes: int
    height: int
    vectors: int


_AVX2_MODELS = ("haswell", "broadwell", "skylake", "znver", "x86-64-v3")


def cpu_features() -> str:
    """List the CPU's features as LLVM spells them, or none if numba does not tell, which costs only speed."""
    from numba import config

    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    try:
        from numba.core.codegen import get_host_cpu_features
    except ImportError:
        return ""
    return str(get_host_cpu_features())


def target() -> str:
    """Give all that numba's cache knows a processor by."""
    from llvmlite import binding
    from numba import config

    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return f"{binding.get_process_triple()} {name} {cpu_features()}"


def register_block(machine: str, cpu_name: str, features: str) -> RegisterBlock:
    """Pick the block for a type of machine, and the CPU name and features that numba compiles for."""
    # Every 64-bit ARM has 32 NEON registers, but on Apple's numba may list no features.
    if machine.lower() in ("aarch64", "arm64"):
        return RegisterBlock("NEON", 16, 8, 3)
    listed = features.split(",")
    if "+avx512f" in listed:
        return RegisterBlock("AVX-512", 64, 8, 3)
    is_avx2_by_name = not features and cpu_name.startswith(_AVX2_MODELS)
    if "+avx2" in listed or "+avx" in listed or is_avx2_by_name:
        return RegisterBlock("AVX2", 32, 6, 2)
    return RegisterBlock("128-bit", 16, 4, 2)


@cache
def own_block() -> RegisterBlock:
    """Give this machine's block. This imports numba."""
    from numba import config

    return register_block(platform.machine(), config.CPU_NAME or "", cpu_features())


@cache
def level2_bytes() -> int:
    """Give the size of the level 2 cache, or a common one where the system does not tell."""
    try:
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return int(size.strip().removesuffix("K")) * 1024
    except (OSError, ValueError):
        return 1 << 20
