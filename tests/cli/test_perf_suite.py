"""The suite runs and its results are right. Its times are not judged."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from tool import BIN, ROOT


def perf(*arguments):
    return subprocess.check_output(
        [sys.executable, ROOT / "perf/suite.py", "--bin", BIN, *arguments], text=True
    )


@pytest.mark.parametrize(
    ("suite", "plot"), [("default", "peers"), ("cliffs", "limits"), ("paper", "paper")]
)
def test_a_tiny_run(suite, plot):
    perf(suite, "--tiny", "--out", "out")
    rows = json.loads(Path("out/results.json").read_text())["benchmarks"]
    checked = [row for row in rows if row["name"].startswith(("tucker/", "mpi/", "peer/numpy"))]
    assert len(checked) >= 6
    tolerances = {"D": 1e-2, "F": 1e-2, "G": 5e-2}
    assert all(0 <= r["error"] <= tolerances.get(r["name"].split("/")[2], 2e-3) for r in checked)
    assert f"({plot}.png)" in Path("out/report.md").read_text()
    assert "0 benchmarks are in only one" in perf("compare", "out/results.json", "out/results.json")


def test_a_tiny_comparison_of_sizes():
    perf("sizes", "--tiny", "--out", "out")
    by_rmse, by_largest, *speeds = json.loads(Path("out/results.json").read_text())["benchmarks"]
    assert list(by_rmse["bytes"]) == ["pintuck", "SPERR", "SZ3", "ZFP", "TTHRESH"]
    for sizes in (by_rmse["bytes"], by_largest["bytes"]):
        assert min(sizes, key=sizes.get) == "pintuck"
    assert [row["name"].split("/")[2] for row in speeds] == ["SZ3", "SPERR"]
    assert "(sizes.png)" in Path("out/report.md").read_text()


def test_a_tiny_count_of_traffic():
    assert "messages of a rank" in perf("traffic", "--tiny", "--out", "out")
    rows = json.loads(Path("out/results.json").read_text())["benchmarks"]
    assert [row["ranks"] for row in rows] == [2, 2, 2, 4, 4, 4]
    assert all(row["messages"] > 0 and row.get("error", 0) < 2e-3 for row in rows)


def curves(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_scaling_refuses_a_launcher_that_starts_too_few_ranks():
    options = ["--tiny", "--ranks", "4", "--launcher", "env A={}", "--out", "a"]
    command = [sys.executable, ROOT / "perf/suite.py", "--bin", BIN, "scaling", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "started 1 ranks together, not 4" in done.stderr) == (1, True)


def test_scaling_takes_any_launcher_and_its_files_go_into_one_table():
    Path("start").write_text(
        'echo $1 >> started; n=$1; shift; exec mpirun --oversubscribe -n $n "$@"'
    )
    options = ["--tiny", "--ranks", "1,3", "--format", "tucker", "--format", "htucker"]
    perf("scaling", *options, "--launcher", "sh start {}", "--out", "a", "--machine", "first")
    assert Path("started").read_text().split() == ["1", "3", "1", "3"]
    strong = curves("a/scaling.csv")
    assert [row["format"] for row in strong] == ["tucker"] * 2 + ["htucker"] * 2
    assert strong[0]["stored_numbers"] == strong[1]["stored_numbers"]
    assert all(0 < float(row["error"]) <= 1e-3 and float(row["peak_mb"]) > 0 for row in strong)
    perf("scaling", "--weak", "--shape", "9,8,7", "--ranks", "1,6", "--tiny", "--out", "b")
    assert [row["shape"] for row in curves("b/scaling.csv")] == ["9x8x7", "27x16x7"]
    assert "first, htucker" in perf("compare", "a/scaling.csv", "b/scaling.csv", "--out", "c")
    assert (len(curves("c/scaling.csv")), Path("c/scaling.png").exists()) == (6, True)


@pytest.mark.skipif(not (BIN / "pintuck-simulated").exists(), reason="this build has no SimGrid")
def test_simulated_ranks_give_the_real_ranks_result():
    said = perf(
        "scaling", "--simulate", "--shape", "90,80,70", "--ranks", "1,40", "--tiny", "--out", "a"
    )
    assert "SIMULATED" in said
    assert "beside real ranks" in said
    rows = curves("a/scaling.csv")
    assert (rows[0]["simulated"], rows[-1]["simulated"], rows[-1]["ranks"]) == ("no", "yes", "40")
    assert len({(row["stored_numbers"], row["error"]) for row in rows}) == 1


def test_an_installed_suite_runs_what_it_can_and_names_the_rest(monkeypatch):
    subprocess.run(
        ["cmake", "--install", BIN.parent, "--prefix", "p", "--component", "tools"], check=True
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    monkeypatch.setenv("PATH", str(Path("bare/bin").resolve()), prepend=":")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    said = subprocess.check_output(["p/bin/pintuck-perf-suite", "--tiny"], text=True)
    assert "skipped the peers: Python has no numpy" in said
    assert "skipped the plots" in said
    assert "## MPI" in Path("results/default/report.md").read_text()
    subprocess.run(["p/bin/pintuck-perf-suite", "scaling", "--tiny", "--ranks", "2"], check=True)
    assert len(curves("results/scaling/scaling.csv")) == 1


def test_a_tiny_run_of_the_kernels_agrees_with_the_plain_way():
    assert "share of the roofline" in perf("kernels", "--tiny", "--out", "out")
    rows = json.loads(Path("out/results.json").read_text())["benchmarks"]
    errors = [row["error"] for row in rows if "error" in row]
    assert (len(rows), len(errors)) == (18, 14)
    assert max(errors) < 1e-12


def test_a_tiny_run_on_real_fields_and_a_folder_of_ones_own():
    Path("own").mkdir()
    np.save("own/waves.npy", np.sin(np.arange(4000.0) ** 1.1).reshape(4, 5, 10, 20))
    np.save("own/names.npy", np.array(["no", "field"]))
    text = perf("real", "--tiny", "--fields", "own", "--out", "out")
    assert "names.npy is left out" in text
    assert "speed over NumPy's ST-HOSVD" in text
    rows = {r["name"]: r for r in json.loads(Path("out/results.json").read_text())["benchmarks"]}
    for name in ["winds", "terrain", "waves"]:
        row = rows[f"tucker/{name}"]
        assert 0 < row["by"]["auto"]["error"] <= row["tolerance"] or name == "waves"
        assert row["by"]["auto"]["stored"] <= 1.2 * row["by"]["numpy"]["stored"]
        coders = rows[f"max_error/{name}/0.01"]["by"]
        assert list(coders) == ["fast", "default", "best", "SPERR", "SZ3", "ZFP"]
        assert coders["best"]["size"] < coders["ZFP"]["size"]
    assert "(coders.png)" in text
    ocean = rows["holes/levitus_climatology TEMP"]
    assert 0.4 < ocean["missing"] < 0.5
    assert ocean["by"]["holes"]["stored"] < ocean["by"]["filled"]["stored"]
    assert rows["eigensolver/16"]["dsyevr"] > 0
    assert 0 < rows["history/winds"]["stored"] < 1.5 * rows["history/winds"]["whole_stored"]
    assert rows["vlasov/history"]["state"] >= rows["vlasov/history"]["stored"] > 0


def test_a_tiny_run_on_the_model_of_a_gpu_keeps_its_counts():
    assert "(a model)" in perf("gpu-model", "--tiny", "--out", "out")
    rows = {r["name"]: r for r in json.loads(Path("out/results.json").read_text())["benchmarks"]}
    for field, tolerance in [("winds", 0.1), ("terrain", 2e-3), ("made-512", 1e-3)]:
        for call in ["tucker", "float"]:
            row = rows[f"model/{call}/{field}"]
            assert 0 < row["error"] <= tolerance
            assert 0 < row["waits"] <= (30 if row["repairs"] else 20)
            assert 0 < row["allocations"] <= 12
            assert row["stored"] <= 1.05 * row["stored_on_a_cpu"]
        assert rows[f"model/plan/{field}"]["allocations"] == 0
        fast, on_the_host = (rows[f"model/{s}/encode/{field}"] for s in ["fast", "fast-host"])
        assert fast["bytes"] <= 1.03 * on_the_host["bytes"]
    assert rows["model/fast/encode/winds"]["lanes"] >= 512
