"""Runs clang-tidy on every source file. Usage: tidy.py BUILD_FOLDER JOBS

Nearly all of its time goes into the standard headers, so the files of a folder are checked as one.
"""

import json
import shlex
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def groups(build: Path) -> list[tuple[list[Path], list[str]]]:
    """The files of each folder and target, and the flags that matter for parsing them."""
    files: dict[tuple[Path, tuple[str, ...]], list[Path]] = defaultdict(list)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        path = Path(entry["file"])
        words = shlex.split(entry["command"].replace("-isystem ", "-isystem"))
        flags = tuple(w for w in words if w.startswith(("-I", "-isystem", "-D", "-fopenmp", "-m")))
        if build not in path.parents and not any(path in paths for paths in files.values()):
            files[path if "int main(" in path.read_text() else path.parent, flags].append(path)
    return [(paths, list(flags)) for (_, flags), paths in files.items()]


def check(unit: Path, paths: list[Path], flags: list[str]) -> bool:
    unit.write_text("".join(f'#include "{path}"\n' for path in paths))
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
    work = sorted(groups(build), key=lambda group: -len(group[0]))
    with ThreadPoolExecutor(int(sys.argv[2])) as pool:
        futures = [
            pool.submit(check, build / f"group_{i}.cpp", *group) for i, group in enumerate(work)
        ]
    failed = sum(not future.result() for future in futures)
    print(
        f"clang-tidy: {sum(len(paths) for paths, _ in work)} files, {failed} groups with findings"
    )
    return 1 if failed or not work else 0


if __name__ == "__main__":
    sys.exit(main())
