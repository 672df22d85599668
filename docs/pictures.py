"""Draw the picture that opens each model page, by running the example below it."""

import re
import runpy
import tempfile
from pathlib import Path

from matplotlib import pyplot

if __name__ == "__main__":
    for page in sorted(Path(__file__).parent.glob("*.md")):
        opening = rf"\(figures/{page.stem}\.png\)\n\n```python\n(.*?)```"
        if found := re.search(opening, page.read_text("utf-8"), re.S):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "example.py").write_text(found[1], "utf-8")
                runpy.run_path(str(Path(folder, "example.py")))
            pyplot.savefig(page.parent / "figures" / f"{page.stem}.png", dpi=120)
