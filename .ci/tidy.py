"""Runs clang-tidy on every source file. Usage: tidy.py BUILD_FOLDER JOBS CUDA_HEADERS

Nearly all of its time goes into the standard headers, so many files are checked as one.
"""

import json
import shlex
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def groups(build: Path) -> list[dict[Path, list[str]]]:
    """Files that need much the same headers, each with the flags that matter for parsing it."""
    found: dict[tuple[bool, bool, bool], dict[Path, list[str]]] = defaultdict(dict)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        path = Path(entry["file"])
        words = shlex.split(entry["command"].replace("-isystem ", "-isystem"))
        flags = [w for w in words if w.startswith(("-I", "-isystem", "-D", "-fopenmp", "-m"))]
        if "-DPINTUCK_SIMULATED" in flags:
            continue
        if path.suffix == ".cpp" and ROOT in path.parents and ROOT / "build" not in path.parents:
            # The pinned programs share names, and so do the fuzzers.
            apart = path in (
                ROOT / "tests/released/coding.cpp",
                ROOT / "tests/fuzz/fuzz_adios2.cpp",
            )
            found["-DKOKKOS_DEPENDENCE" in flags, ROOT / "src" in path.parents, apart][path] = flags
    return list(found.values())


def check(unit: Path, files: dict[Path, list[str]]) -> bool:
    unit.write_text(
        "".join(
            f'#define main main_{i}\n#include "{path}"\n#undef main\n'
            for i, path in enumerate(files)
        )
    )
    flags = dict.fromkeys(flag for own in files.values() for flag in own)
    options = ["--quiet", f"--config-file={ROOT}/.clang-tidy"]
    options.append(f"--header-filter=^{ROOT}/(src|tests|perf|examples)/")
    done = subprocess.run(
        ["clang-tidy", *options, unit, "--", "-std=c++17", "-w", *flags],
        capture_output=True,
        text=True,
    )
    if done.returncode != 0:
        print(done.stdout, done.stderr[-500:], flush=True)
    return done.returncode == 0


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    work = sorted(groups(build), key=len, reverse=True)
    emulator = sorted(ROOT.glob("tests/emulator/*.cpp"))
    work.append({path: [f"-isystem{sys.argv[3]}"] for path in emulator})
    with ThreadPoolExecutor(int(sys.argv[2])) as pool:
        futures = [
            pool.submit(check, build / f"group_{i}.cpp", group) for i, group in enumerate(work)
        ]
    failed = sum(not future.result() for future in futures)
    print(f"clang-tidy: {sum(map(len, work))} files, {failed} groups with findings")
    return 1 if failed or not work else 0


if __name__ == "__main__":
    sys.exit(main())
