"""A notebook, run on a real kernel. The data is simulated."""

import nbformat
from nbclient import NotebookClient

CELLS = {
    "data": """
import numpy as np, eegrid
y = np.array(["rest", "task"] * 40)
X = np.random.default_rng(0).normal(0, 10, (80, 2, 64)) * (1 + 0.2 * (y == "task"))[:, None, None]
data = eegrid.Dataset(X, y, rate=64, unit="uV", subjects=np.arange(80) // 2 % 4)
""",
    "ranking": """
outcome = eegrid.Grid(data=data, pipelines=["stats", "bandpower"], jobs=1).cross_validate()
outcome
""",
    "frame": "outcome.to_frame().set_index('pipeline').loc[['stats'], ['score', 'accuracy']]",
    "predictions": """
found = outcome.predictions()
accuracy = (found["predicted"] == y).mean()
(found["true"] == y).all() and np.isclose(accuracy, outcome.results[0]["measures"]["accuracy"])
""",
    "figure": "outcome.figures()['ROC curves']",
    "report": "eegrid.report()",
}


def test_a_notebook_shows_progress_a_table_figures_and_the_report():
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    NotebookClient(notebook, timeout=300).execute()
    shown = {
        name: [output["data"] for output in cell.outputs if "data" in output]
        for name, cell in zip(CELLS, notebook.cells, strict=True)
    }
    progress, ranking = shown["ranking"]
    assert "folds: 8/8" in progress["text/plain"]
    assert len(ranking["text/plain"]) < 160
    assert "<table>" in ranking["text/html"]
    assert "Chance is 0.500" in ranking["text/html"]
    assert "accuracy" in shown["frame"][0]["text/html"]
    assert "True" in shown["predictions"][0]["text/plain"]
    assert "image/png" in shown["figure"][0]
    assert "Leaderboard" in shown["report"][0]["text/html"]
