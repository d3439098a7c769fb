"""From the emulator's counts to ratios, and to a time on an A100. That time is a model."""

from typing import Any

# An A100 with 40 GB, in double and without its tensor cores.
PROCESSOR_CYCLES = 108 * 1.41e9
BYTES_A_SECOND = 1555e9
WARP_INSTRUCTIONS_A_CYCLE = 4
FLOPS = 2 * 32 * PROCESSOR_CYCLES
SECTOR = 32


def derived(counts: dict[str, Any]) -> dict[str, float]:
    entries, multiply_adds = counts["entries"], counts["flops"] / 2
    row = {
        "instructions_an_entry": counts["instructions"] / entries,
        "divisions_an_entry": counts["integer_divisions"] / entries,
        "accesses_an_entry": counts["global_accesses"] / entries,
        "lanes": counts["instructions"] / counts["warp_instructions"],
        "over_least_transactions": counts["transactions"] / counts["least_transactions"],
        "conflict_share": counts["bank_conflicts"] / max(counts["shared_cycles"], 1),
    }
    # The busiest unit sets the time. There is no cache, and cuBLAS reaches the roofline.
    cycles = max(
        counts["warp_instructions"] / WARP_INSTRUCTIONS_A_CYCLE,
        counts["warp_double_operations"],
        counts["shared_cycles"] + counts["transactions"] / 4,
    )
    own = max(cycles / PROCESSOR_CYCLES, SECTOR * counts["transactions"] / BYTES_A_SECOND)
    blas = max(2 * counts["blas_multiply_adds"] / FLOPS, counts["blas_bytes"] / BYTES_A_SECOND)
    if "code/" in counts["name"]:
        return row | {"modelled_gb_s": 4e-9 * entries / own}
    if "multi_ttm" not in counts["name"]:
        return row
    roofline = max(8 * entries / BYTES_A_SECOND, counts["flops"] / FLOPS)
    return row | {
        "instructions_a_multiply_add": counts["instructions"]
        / (multiply_adds - counts["blas_multiply_adds"]),
        "modelled_roofline": roofline / (own + blas),
    }
