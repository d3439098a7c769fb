"""The rules of docs/contributing/architecture.md."""

import re

from tool import ROOT

# A folder may include those on its own line and above.
LAYERS = [
    "core",
    "kernels",
    "linalg",
    "backend",
    "source",
    "bases",
    "accuracy",
    "tucker",
    "htucker synthetic",
    "algebra",
    "cross",
    "prepare",
    "incremental",
    "codec",
    "mpi api",
    "formats",
    "archive",
    "repack",
]


def test_includes_point_one_way():
    level = {folder: i for i, line in enumerate(LAYERS) for folder in line.split()}
    library = ROOT / "src/pintuck"
    includes = [
        (path.relative_to(library), folder)
        for path in library.glob("*/**/*.?pp")
        for folder in re.findall(r'#include "pintuck/(\w+)/', path.read_text())
    ]
    assert len(includes) > 200
    assert [(path, to) for path, to in includes if level[to] > level[path.parts[0]]] == []


def test_the_tool_and_the_other_faces_use_only_the_public_interface():
    sources = [
        path for path in ROOT.glob("src/**/*.?pp") if ROOT / "src/pintuck" not in path.parents
    ]
    assert len(sources) > 5
    inner = re.compile(r'\bdetail\b|#include "pintuck/\w+/')
    assert [path.name for path in sources if inner.search(path.read_text())] == []
