import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/estimators.md"


def test_the_examples_run_as_one_script_with_no_ros():
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert len(blocks) >= 7
    script = "\n".join([*blocks, "import sys; assert 'rclpy' not in sys.modules"])
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
