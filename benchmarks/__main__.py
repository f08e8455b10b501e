"""Regenerate the figures in the docs: python -m benchmarks [NAME ...]

Between `<!-- benchmarks.MODULE ARGUMENTS -->` and `<!-- end -->`, a page holds what that module
prints. A NAME, such as `speed` or "speed whole", chooses those that start with it. Run this on an
idle machine; all of them take over an hour.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIGURES = re.compile(r"^<!-- benchmarks\.(.+?) -->\n(.*?)^<!-- end -->", re.M | re.S)


def regenerate(page, call):
    """A benchmark that fails leaves the page as it was."""
    start, command = time.monotonic(), [sys.executable, "-m", *f"benchmarks.{call}".split()]
    run = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8")
    outcome = "failed" if run.returncode else f"{time.monotonic() - start:.0f} s"
    print(f"{page.name}: {call}: {outcome}\n{run.stdout}", flush=True)
    if not run.returncode:
        block = f"<!-- benchmarks.{call} -->\n{run.stdout}<!-- end -->"
        text = FIGURES.sub(lambda old: block if old[1] == call else old[0], page.read_text("utf-8"))
        page.write_text(text, "utf-8")
    return not run.returncode


def main(names):
    chosen = [
        (page, call)
        for page in sorted((ROOT / "docs").rglob("*.md"))
        for call, _ in FIGURES.findall(page.read_text("utf-8"))
        if not names or any(f"{call} ".startswith(f"{name} ") for name in names)
    ]
    if not chosen:
        sys.exit(f"no page has figures from {' or '.join(names)}")
    sys.exit([regenerate(*each) for each in chosen].count(False))


if __name__ == "__main__":
    main(sys.argv[1:])
