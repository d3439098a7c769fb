"""What a request rules out is refused before reading, which an Inf in the input would show."""

import os

import numpy as np
import pytest
from tool import refusal, saved, smooth


@pytest.mark.parametrize(
    ("request_", "message", "status"),
    [
        ("-o a.ptk --ratio 1e6", "no data of this shape takes less than", 2),
        ("-o a.ptk --ratio 1e6 --scale max", "no data of this shape takes less than", 2),
        ("-o a.ptk --rmse 1 --block 80 --memory 4M", "blocks of 80x80x80 need more than", 1),
        ("-o a.h5 --ranks 79 --memory 4M", "a core of 79x79x79 needs", 1),
    ],
)
def test_what_the_shape_rules_out(request_, message, status):
    x = saved(np.full((80, 80, 80), np.inf))
    assert message in refusal("compress", x, *request_.split(), status=status)
    assert os.listdir() == [x]


def test_a_ratio_that_the_holes_rule_out_leaves_no_file():
    x = np.where(np.random.default_rng(0).random((80, 80)) < 0.5, np.nan, smooth(80, 80))
    for command in ["compress", saved(x), "-o", "a.ptk"], ["append", "a.ptk", "x.npy"]:
        assert "the least that this data takes" in refusal(*command, "--ratio", 200, status=2)
    assert os.listdir() == ["x.npy"]
