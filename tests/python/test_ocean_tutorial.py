import re

import numpy as np
import pytest
from tool import ROOT


def test_the_analysis_is_that_of_numpy_on_the_original():
    page, found = (ROOT / "docs/guides/ocean.md").read_text(), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    x = found["temperature"].astype(float)
    volume = np.broadcast_to(np.outer(found["thickness"], found["area"])[..., None], x.shape)

    def distance(a, b, weights):
        return np.sqrt((weights * (a - b) ** 2).sum() / (weights * a**2).sum())

    assert distance(x, found["t"].reconstruct(), volume) <= 0.01
    assert distance(x, found["again"].reconstruct(), volume) <= 0.02
    assert found["overall"] == pytest.approx(np.ma.average(x, weights=volume), abs=0.01)
    assert f"# {found['overall']:.1f} °C" in page
    np.testing.assert_allclose(found["profile"], np.ma.average(x, (0, 2, 3), volume), atol=0.05)
    np.testing.assert_array_equal(found["surface"].mask, x[:, 0].mean(0).mask)
    assert distance(x[:, 0].mean(0), found["surface"], volume[0, 0]) < 0.01

    anomaly = x - x.mean(0)
    assert (
        distance(anomaly, found["anomaly"].reconstruct(), volume)
        <= found["anomaly"].error_from_original
    )
    _, sizes, patterns = np.linalg.svd((anomaly * np.sqrt(volume)).filled(0).reshape(12, -1), False)
    np.testing.assert_allclose(found["shares"][:2], (sizes**2 / sum(sizes**2))[:2], atol=0.05)
    ours = (
        (found["patterns"].reconstruct(masked=True) * np.sqrt(volume[:2])).filled(0).reshape(2, -1)
    )
    assert (abs((ours * patterns[:2]).sum(1)) > 0.95 * np.linalg.norm(ours, axis=1)).all()
