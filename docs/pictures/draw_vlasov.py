"""Draws vlasov.png from the files that examples/vlasov.cpp has left in the working folder."""

import numpy as np
from matplotlib.figure import Figure


def main() -> None:
    figure = Figure((6, 3), layout="constrained")
    axes = figure.subplots()
    for name, style in [("solver", "-"), ("decomposition", "--")]:
        axes.semilogy(*np.loadtxt(f"{name}.csv", delimiter=",").T, style, label=f"from the {name}")
    axes.set(xlabel="time", ylabel="energy of the electric field")
    axes.legend(frameon=False)
    figure.savefig("vlasov.png", dpi=100)


if __name__ == "__main__":
    main()
