"""From the emulator's counts to ratios."""

from typing import Any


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
    own = multiply_adds - counts["blas_multiply_adds"]
    if "multi_ttm" in counts["name"] and own > 0:
        row["instructions_a_multiply_add"] = counts["instructions"] / own
    return row
