import re

from tool import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((.*?)\)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []


def test_quoted_examples_are_the_compiled_ones():
    for page, example in [
        ("README.md", "first"),
        ("docs/series.md", "heat"),
        ("docs/kernels.md", "sub_r_hosvd"),
        ("docs/mpi.md", "heat_mpi"),
    ]:
        after_link = (ROOT / page).read_text().split(f"examples/{example}.cpp)")[1]
        quote = re.search(r"```cpp\n(.*?)```", after_link, re.DOTALL)[1]
        assert " ".join(quote.split()) in " ".join(
            (ROOT / f"examples/{example}.cpp").read_text().split()
        )
