"""Draws winds.png from the archives that examples/winds.cpp has left in the working folder."""

import numpy as np
from matplotlib.figure import Figure

import pintuck


def main() -> None:
    mean, variance, patterns = (
        pintuck.load(f"{name}.h5").reconstruct() for name in ["mean", "variance", "patterns"]
    )
    months = len(pintuck.open("winds.h5"))
    maps = {
        "mean eastward wind, m/s": mean[0],
        "standard deviation, m/s": np.sqrt(variance[0].clip(0)),
        "first pattern, m/s": patterns[0] / np.sqrt(months),
        "second pattern, m/s": patterns[1] / np.sqrt(months),
    }
    figure = Figure((8, 3.8), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(2, 2).flat, maps.items(), strict=True):
        most = abs(values).max()
        colours, least = ("RdBu_r", -most) if values.min() < 0 else ("viridis", 0)
        figure.colorbar(axes.imshow(values, colours, vmin=least, vmax=most, origin="lower"))
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig("winds.png", dpi=100)


if __name__ == "__main__":
    main()
