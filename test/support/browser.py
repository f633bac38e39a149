"""Opens a page in headless Chromium, and asks it a question."""

import html
import json
import re
import shutil
import subprocess

import pytest

_FRAME = """<iframe src="{address}" style="width: {width}px; height: 800px"></iframe><pre></pre>
<script>onload = () => {{
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({question});
}}</script>"""


def ask_browser(page, question, scratch, width=1100):
    """`question` is JavaScript, in which `page` is the document and `all` selects from it."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    frame = scratch / "frame.html"
    frame.write_text(_FRAME.format(address=page.as_uri(), width=width, question=question))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"]
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [
        browser,
        *flags,
        *offline,
        f"--user-data-dir={scratch / 'profile'}",
        "--dump-dom",
        frame.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.DOTALL)[1]))
