"""The shape of the moment kernel's register block for the CPU that numba compiles for."""

import platform
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding
from numba import config


class RegisterBlock(NamedTuple):
    """`height` x `vectors` accumulators, which leave just enough registers for the operands."""

    name: str
    vector_bytes: int
    height: int
    vectors: int


_AVX2_MODELS = ("haswell", "broadwell", "skylake", "znver", "x86-64-v3")


def _features() -> str:
    """List the CPU's features as LLVM spells them, or none if numba does not tell, which costs only speed."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    try:
        from numba.core.codegen import get_host_cpu_features
    except ImportError:
        return ""
    return str(get_host_cpu_features())


FEATURES = _features()
_NAME = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
# All that numba's cache knows a processor by.
TARGET = f"{binding.get_process_triple()} {_NAME} {FEATURES}"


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


def _level2_bytes() -> int:
    """Give the size of the level 2 cache, or a common one where the system does not tell."""
    try:
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return int(size.strip().removesuffix("K")) * 1024
    except (OSError, ValueError):
        return 1 << 20


BLOCK = register_block(platform.machine(), config.CPU_NAME or "", FEATURES)
LEVEL2_BYTES = _level2_bytes()
