import os
import re
import subprocess
from pathlib import Path

from tool import BIN, ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def test_links_lead_somewhere():
    links = [
        page.parent / link.split("#")[0]
        for page in PAGES
        for link in re.findall(r"\]\((\S*?)\)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []


def test_quoted_examples_are_the_compiled_ones():
    for page, example in [
        ("README.md", "first"),
        ("docs/guides/series.md", "heat"),
        ("docs/guides/kernels.md", "sub_r_hosvd"),
        ("docs/guides/mpi.md", "heat_mpi"),
        ("docs/guides/adios2.md", "heat_adios2"),
        ("docs/guides/library.md", "winds"),
        ("docs/guides/tutorial.md", "vlasov"),
        ("docs/guides/cross.md", "uncertainty"),
    ]:
        after_link = (ROOT / page).read_text().split(f"examples/{example}.cpp)")[1]
        quote = re.search(r"```cpp\n(.*?)```", after_link, re.DOTALL)[1]
        assert " ".join(quote.split()) in " ".join(
            (ROOT / f"examples/{example}.cpp").read_text().split()
        )


def test_the_tutorial_runs_and_shows_what_the_tool_prints():
    text = (ROOT / "docs/guides/tutorial.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    path = {"PATH": f"{BIN}:{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", script], text=True, env=os.environ | path)
    assert re.search(r"```\n(variable.*?)```", text, re.DOTALL)[1] in printed
    assert "ratio     13." in printed
    assert Path("error.svg").read_text().count("<image") == 3
