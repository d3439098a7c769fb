"""For ./run port adios2: compares what examples/heat_adios2.cpp wrote in two runs with NumPy."""

import adios2
import numpy as np

with adios2.FileReader("heat.bp") as file:
    temperature, dissipation, time = (
        file.read(name, step_selection=[0, 40]) for name in ["temperature", "dissipation", "time"]
    )
np.testing.assert_array_equal(time, 10 * np.arange(1, 41))
temperature, dissipation = temperature.reshape(40, 96, 96), dissipation.reshape(40, 96, 96)
y, x = (np.indices((96, 96)) + 1) / 96 - np.reshape([0.5, 0.4], (2, 1, 1))
u = np.pad(1 / (1 + 900 * (x - y) ** 2 + 100 * (x + y) ** 2), 1)
for step in range(40):
    if step == 20:
        u = np.pad(temperature[19], 1)
    for _ in range(10):
        u = np.pad(
            0.2 * (u[1:-1, 1:-1] + u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]), 1
        )
    assert 1e-5 < abs(temperature[step] - u[1:-1, 1:-1]).max() <= 1.000001e-4
    exact = (u[2:, 1:-1] - u[:-2, 1:-1]) ** 2 + (u[1:-1, 2:] - u[1:-1, :-2]) ** 2
    np.testing.assert_allclose(dissipation[step], exact, 0.0100001, 1e-25)
print("both fields keep their bounds, before and after the restart")
