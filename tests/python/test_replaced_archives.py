"""An open archive gives its own values or an error, whatever happens to its file."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from tool import run, saved, smooth

import pintuck


def write(name, seed):
    x = smooth(12, 20, 30) + seed
    x[np.random.default_rng(seed).random(x.shape) < 0.2] = np.nan
    if name == "series.ptk":
        run("append", "new" + name, saved(x), "--max-error", 0)
    else:
        run("compress", saved(x), "--tol", 1e-3, "-o", "new" + name)
    return "new" + name


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("name", ["a.ptk", "series.ptk", "a.h5"])
def test_no_reader_gets_the_new_file(name, in_place):
    os.replace(write(name, 1), name)
    expected = pintuck.open(name)[...]
    archive = pintuck.open(name)
    pickled = pickle.dumps(archive)
    with ThreadPoolExecutor(1) as pool:
        readers = [
            lambda: archive[...],
            lambda: pool.submit(archive.__getitem__, ...).result(),
            lambda: pickle.loads(pickled)[...],
        ]
        if in_place:
            with open(write(name, 2), "rb") as new, open(name, "r+b") as old:
                old.write(new.read())
                old.truncate()
        else:
            os.replace(write(name, 2), name)
        for read in readers:
            try:
                values = read()
            except pintuck.Error:
                continue
            np.testing.assert_array_equal(values, expected)
    with pytest.raises(pintuck.Error, match="has been replaced"):
        pickle.loads(pickled)


def test_a_series_may_grow_but_not_change_its_steps():
    with pintuck.Series("s.ptk", max_error=0) as series:
        series.append(np.full((4, 5), 3.0))
        series.flush()
        archive = pintuck.open("s.ptk")
        series.append(np.full((4, 5), 5.0))
        series.flush()
        assert (pickle.loads(pickle.dumps(archive))[0] == 3).all()
        series.cut_back(0)
        series.append(np.full((4, 5), 7.0))
    with pytest.raises(pintuck.Error, match="cut back"):
        archive[0]
