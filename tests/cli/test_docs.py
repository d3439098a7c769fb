import os
import re
import subprocess
from pathlib import Path

from tool import BIN, ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]


def links_in(page):
    """The file and the anchor of each."""
    return [
        ((page.parent / path).resolve() if path else page, anchor)
        for path, anchor in re.findall(r"\]\(([^\s)#]*)#?([^\s)]*)\)", page.read_text())
    ]


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    links = [link for page in PAGES for link in links_in(page)]
    assert len(links) > 100
    assert [path for path, _ in links if not path.exists()] == []
    assert [(path, to) for path, to in links if to and to not in anchors_in(path)] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {path for path, _ in links_in(index)}
    assert {page.resolve() for page in ROOT.glob("docs/**/*.md") if page != index} == listed


def test_the_pages_that_the_code_names_exist():
    named = {
        page.decode()
        for folder in ["src", "tests", "scripts", "perf", "examples", "cmake"]
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
        for page in re.findall(rb"\bdocs/[\w/-]+\.md", path.read_bytes())
    }
    assert len(named) > 10
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_quoted_examples_are_the_compiled_ones():
    for page, example in [
        ("README.md", "vlasov"),
        ("docs/guides/library.md", "first"),
        ("docs/guides/series.md", "heat"),
        ("docs/guides/kernels.md", "sub_r_hosvd"),
        ("docs/guides/mpi.md", "heat_mpi"),
        ("docs/guides/adios2.md", "heat_adios2"),
        ("docs/guides/library.md", "winds"),
        ("docs/guides/cross.md", "uncertainty"),
    ]:
        after_link = (ROOT / page).read_text().split(f"examples/{example}.cpp)")[1]
        quote = re.search(r"```cpp\n(.*?)```", after_link, re.DOTALL)[1]
        source = " ".join((ROOT / f"examples/{example}.cpp").read_text().split())
        # A line of comment stands between two parts of the example.
        for part in re.split(r"^//.*", quote, flags=re.MULTILINE):
            assert " ".join(part.split()) in source


def test_the_tutorial_runs_and_shows_what_the_tool_prints():
    text = (ROOT / "docs/guides/tutorial.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    path = {"PATH": f"{BIN}:{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", script], text=True, env=os.environ | path)
    assert re.search(r"```\n(variable.*?)```", text, re.DOTALL)[1] in printed
    assert "ratio     13." in printed
    assert Path("error.svg").read_text().count("<image") == 3
