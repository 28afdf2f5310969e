"""Execute the notebooks again and store their outputs.

Usage: python notebooks/run.py [--quick] [NOTEBOOK ...]

With --quick they run at a reduced size, and are left as they are.
"""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def tidy(cell):
    """Of standard error, keep bayescorr's warnings, without the progress bars and the file paths."""
    for output in cell.outputs:
        if output.get("name") == "stderr":
            output.text = "".join(re.findall(r"(?:Fit|Assumption|Data)Warning: .*\n", output.text))
    cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


def run(path, quick):
    notebook = nbformat.read(path, 4)
    place = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True, resources=place).execute()
    if not quick:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                tidy(cell)
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
    print(f"{path.name} ran")


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--quick"]
    if reduced := "--quick" in sys.argv:
        os.environ["QUICK_NOTEBOOKS"] = "1"
    for name in names or sorted(Path(__file__).parent.glob("*.ipynb")):
        run(Path(name), reduced)
