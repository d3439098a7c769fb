"""Writes fields as raw floats, with the list that pintuck-perf reads.

Usage: field_list.py FOLDER MOST_BYTES [FOLDER_OF_MORE_FIELDS]
"""

import lzma
import re
import sys
from pathlib import Path

import fields
import numpy as np
import real

MADE = [
    "made-512 512x512x512 0.001 turbulence",
    "made-1024 1024x1024x1024 0.001 turbulence",
    "A 15x15x15x15x15x15x15 0.001 workload",
    "B 512x512x512 0.001 workload",
]


def write(folder: Path, more: Path | None, made: list[str], most_bytes: float = np.inf) -> Path:
    """The smallest real fields whose packed sizes fit, whole, and then the made ones."""
    folder.mkdir(parents=True, exist_ok=True)
    lines: list[str] = []
    for name, x in sorted(fields.real(more), key=lambda field: field[1].size):
        packed = len(lzma.compress(x.tobytes(), preset=1)) if most_bytes < np.inf else 0
        if packed > most_bytes:
            print(f"{name} is left out: it does not fit")
            continue
        most_bytes -= packed
        word = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
        file = f"{len(lines)}-{word}.f32"
        x.tofile(folder / file)
        shape = "x".join(map(str, x.shape[::-1]))
        lines.append(f"{word} {shape} {real.tolerance_for(name, x.astype('f8'))} {file}")
    (folder / "list.txt").write_text("".join(f"{line}\n" for line in lines + made))
    return folder / "list.txt"


if __name__ == "__main__":
    write(Path(sys.argv[1]), Path(sys.argv[3]) if sys.argv[3:] else None, MADE, int(sys.argv[2]))
