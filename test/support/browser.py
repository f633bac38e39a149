"""Drives headless Chromium over its DevTools pipe, with real mouse events and no network."""

import base64
import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest

_FLAGS = [
    "--headless", "--no-sandbox", "--remote-debugging-pipe", "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--use-angle=swiftshader", "--enable-unsafe-swiftshader",
]  # fmt: skip
_PATIENCE_S = 120


class Page:
    """`complaints` are its errors, and `requests` the addresses that it has asked for."""

    def __init__(self, commands, answers):
        self._commands, self._answers, self._buffer = commands, answers, b""
        self._count, self._session = 0, {}
        self.complaints, self.requests = [], []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        command = {"id": self._count, "method": method, "params": params, **self._session}
        os.write(self._commands, json.dumps(command).encode() + b"\0")
        while (message := self._next()).get("id") != self._count:
            self._note(message.get("method"), message.get("params"))
        assert "error" not in message, message
        return message["result"]

    def ask(self, expression):
        """JavaScript, in which `one` and `all` select from the page."""
        helpers = (
            "one = (s) => document.querySelector(s), all = (s) => [...document.querySelectorAll(s)]"
        )
        code = f"(() => {{ const {helpers}; return ({expression}); }})()"
        found = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def wait(self, expression):
        end_s = time.monotonic() + _PATIENCE_S
        while not self.ask(expression):
            assert not self.complaints
            assert time.monotonic() < end_s, expression
            time.sleep(0.05)

    def place(self, selector):
        """Its left, top, width and height, once it is scrolled into view."""
        box = f"(one({selector!r}).scrollIntoView({{block: 'center'}}), one({selector!r}).getBoundingClientRect().toJSON())"  # noqa: E501
        return [self.ask(box)[name] for name in ("left", "top", "width", "height")]

    def drag(self, *places, clicks=1):
        """Through one place, it is a click."""
        steps = [("mouseMoved", places[0], 0), ("mousePressed", places[0], 1)]
        steps += [("mouseMoved", each, 1) for each in places[1:]]
        for kind, (x, y), held in [*steps, ("mouseReleased", places[-1], 0)]:
            button = "none" if kind == "mouseMoved" and not held else "left"
            self.call(
                "Input.dispatchMouseEvent", type=kind, x=x, y=y, button=button, buttons=held,
                clickCount=clicks,
            )  # fmt: skip

    def screenshot(self, path, **options):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot", **options)["data"]))

    def _next(self):
        while b"\0" not in self._buffer:
            self._buffer += (more := os.read(self._answers, 1 << 20))
            assert more, "the browser has ended"
        message, _, self._buffer = self._buffer.partition(b"\0")
        return json.loads(message)

    def _note(self, event, details):
        if event == "Runtime.exceptionThrown":
            self.complaints.append(details["exceptionDetails"])
        elif event == "Log.entryAdded" and details["entry"]["level"] == "error":
            self.complaints.append(details["entry"]["text"])
        elif event == "Network.requestWillBeSent":
            self.requests.append(details["request"]["url"][:200])


@contextmanager
def opened(path, scratch, size=(1280, 1000), flags=()):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    (its_commands, commands), (answers, its_answers) = os.pipe(), os.pipe()
    # It expects the pipe on 3 and 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", browser, *_FLAGS, *flags]
    with subprocess.Popen(
        [*command, f"--user-data-dir={scratch / 'profile'}"],
        stdin=its_commands, stdout=its_answers, stderr=subprocess.DEVNULL,
    ) as process:  # fmt: skip
        os.close(its_commands), os.close(its_answers)
        try:
            page, (width, height) = Page(commands, answers), size
            metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            page.call("Emulation.setDeviceMetricsOverride", **metrics)
            page.call("Page.navigate", url=path.as_uri())
            page.wait("document.body && 'ready' in document.body.dataset")
            yield page
            assert not page.complaints
        finally:
            process.terminate()
            os.close(commands), os.close(answers)
