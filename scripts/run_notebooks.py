"""Run the notebooks in place: all of them, or those named. With DIPH_QUICK=1 they use smaller sizes."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NO_DATA = "No recipes found.", "No prescriptions found."


def execute(notebook: nbformat.NotebookNode) -> None:
    options = {"timeout": None, "record_timing": False, "extra_arguments": ["--log-level=ERROR"]}
    NotebookClient(notebook, resources={"metadata": {"path": FOLDER}}, **options).execute()


def rerun(path: Path) -> None:
    """A notebook that lacks its data keeps the results that it has."""
    notebook = nbformat.read(path, as_version=4)
    execute(notebook)
    printed = (output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    if notice := next((text for text in printed if text.startswith(NO_DATA)), None):
        print(f"  Left as it was. {notice}", end="")
    else:
        nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        print(path.name, flush=True)
        rerun(path)
