import subprocess

import numpy as np
from tool import BIN, decompressed


def test_the_example_carries_on_and_keeps_fortrans_indices():
    for steps in [5, 10]:
        printed = subprocess.check_output([BIN / "waves"], text=True)
        assert f"{steps} steps" in printed
    assert "60x40 and 62x42" in printed
    step, i, j = np.indices((10, 60, 40)) + 1
    expected = np.sin(0.1 * i - 0.2 * step) * np.cos(0.07 * j)
    assert np.abs(decompressed(archive="waves.ptk") - expected).max() <= 1.01e-3
