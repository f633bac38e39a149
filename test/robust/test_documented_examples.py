import re
import subprocess
import sys
from pathlib import Path

PAGES = [Path(__file__).parents[2] / "docs" / name for name in ("estimators.md", "camera.md")]


def test_the_examples_run_as_one_script_with_no_ros():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert len(blocks) >= 8
    script = "\n".join([*blocks, "import sys; assert 'rclpy' not in sys.modules"])
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
