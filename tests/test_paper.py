"""The page that goes from real files to a paper runs, with fewer shuffles."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT, read_csv


def test_from_files_to_a_papers_figures_and_methods(real_data, cli):
    Path("dementia").symlink_to(real_data / "dementia")
    page, printed = (ROOT / "docs/paper.md").read_text(), ""
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "json":
            Path("SETTINGS.json").write_text(text)
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            finished = cli(
                *shlex.split(line.replace("--permutations 200", "--permutations 19"))[1:]
            )
            assert finished.status == 0, finished.err
            printed += " ".join(finished.out.split())
    shown, found = (float(re.search(r"Report (\d\.\d+)", each)[1]) for each in (page, printed))
    assert found == pytest.approx(shown, abs=0.01)
    assert "With alzheimer as the positive class" in printed
    assert "in 0 of 19 tries: p = 0.05" in printed

    for name in re.findall(r"`([\w-]+)\.pdf`", page):
        pdf, svg = Path(f"paper/{name}.pdf").read_bytes(), Path(f"paper/{name}.svg").read_text()
        width_mm = float(re.search(r'width="([\d.]+)pt"', svg)[1]) / 72 * 25.4
        assert width_mm == pytest.approx(183 if name == "what-matters" else 89, abs=0.01)
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf
        assert read_csv(Path(f"paper/{name}.csv"))
    counts = read_csv(Path("paper/confusion-matrix.csv"))
    assert sum(int(n) for row in counts for n in [*row.values()][1:]) == 65
    assert [row["name"] for row in read_csv(Path("paper/controls.csv"))][-2:] == [
        "sex",
        "age + sex",
    ]
    assert not list(Path("paper").glob("*error*"))

    paragraph, *works = Path("paper/methods.txt").read_text().split("\n\n")
    for fact in [
        "910 examples of 4 s at 95 Hz, with 19 channels, from 65 recordings of 65 subjects",
        "alzheimer (36) and control (29)",
        "range over more than 200 µV",
        "LogisticRegression(C=0.1",
        "5 folds of whole subjects",
        "mean AUC",
        "shuffled 19 times among subjects",
        "scikit-learn 1.",
    ]:
        assert fact in paragraph
    assert {"Ojala", "Rao", "Tsamardinos", "Pedregosa"} <= {work.split(",")[0] for work in works}
    assert 'id="methods"' in Path("results/report.html").read_text()
