"""The further processes draw what the command itself would, and never cost it a picture."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores"
)

SCRIPT = """
import sys
import psutil
from eigenwatch.workflows.common.early_drawing import drawing_processes, start_pictures

contents = {name: f"the picture {name}" for name in "abc"}
with drawing_processes():
    (child,) = psutil.Process().children()
    if sys.argv[1] == "killed":
        child.kill()
        while child.status() != psutil.STATUS_ZOMBIE:
            pass
    pictures = start_pictures(contents)()
print("matplotlib" in sys.modules, psutil.Process().children(recursive=True))
print(pictures == start_pictures(contents)(), len(set(pictures.values())))
"""


@pytest.mark.parametrize(("fate", "drawn_here"), [("alive", False), ("killed", True)])
def test_the_pictures_are_the_same_and_no_process_is_left(fate, drawn_here):
    run = subprocess.run([sys.executable, "-c", SCRIPT, fate], capture_output=True, text=True)
    assert run.stdout.splitlines() == [f"{drawn_here} []", "True 3"], run.stderr
