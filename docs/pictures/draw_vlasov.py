"""Draws vlasov.png from the files that examples/vlasov.cpp has left in the working folder."""

import numpy as np
from matplotlib.figure import Figure

import pintuck

# The solver's domain, as examples/vlasov_solver.hpp sets it.
EXTENT = (0, 10 * np.pi, -7, 7)


def main() -> None:
    run = pintuck.load("vlasov.h5")
    assert isinstance(run, pintuck.Tucker)
    solver, decomposed = (
        np.loadtxt(f"{name}.csv", delimiter=",") for name in ["solver", "decomposition"]
    )
    steps = run.shape[0]
    stored_bytes = sum(array.nbytes for array in [run.core, *run.factors])

    figure = Figure((9, 2.9), layout="constrained")
    figure.suptitle(
        f"Two electron beams merge: {steps} steps, {8 * run.size / 1e6:.0f} MB, kept in "
        f"{stored_bytes / 1e6:.1f} MB with a relative error of {run.relative_error:.1%}",
        fontweight="bold",
    )
    grid = figure.add_gridspec(1, 2, width_ratios=[1.75, 1])
    left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])

    left.suptitle("Electron density, read from the decomposition", fontsize="medium")
    panels = left.subplots(1, 3, sharey=True)
    for axes, step in zip(panels, [0, steps * 11 // 20, steps - 1], strict=True):
        density = run[step].mean(2).reconstruct()
        axes.imshow(density.T, "magma", origin="lower", extent=EXTENT, aspect="auto")
        axes.set_title(f"time {solver[step, 0]:.0f}", fontsize="medium")
        axes.set(xlabel="position")
    panels[0].set(ylabel="velocity")

    right.suptitle("Energy of the electric field", fontsize="medium")
    axes = right.subplots()
    axes.semilogy(*solver.T, color="0.75", linewidth=4, label="solver")
    axes.semilogy(*decomposed.T, color="C3", linewidth=1, label="decomposition")
    axes.set(xlabel="time")
    axes.legend(frameon=False, loc="lower right")
    figure.savefig("vlasov.png", dpi=100)


if __name__ == "__main__":
    main()
