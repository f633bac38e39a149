"""HTML in which text stays text: whatever is not already `Html` is escaped."""

import html
import json
from collections.abc import Iterable, Sequence

_VOID = ("input", "meta", "link")


class Html(str):
    """Markup that is known to be safe."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element, with its text escaped. An attribute's trailing underscore is dropped."""
    written = "".join(
        f' {key.rstrip("_")}="{html.escape(str(value))}"' for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Html) else html.escape(str(each)) for each in children)
    return Html(f"<{name}{written}>" + ("" if name in _VOID else f"{inner}</{name}>\n"))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], class_: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", each, scope="col") for each in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=class_), class_="scroll")


def script(code: str, **attributes: object) -> Html:
    return tag("script", Html(code), **attributes)


def data_script(content: object, id: str) -> Html:
    """A script element that holds JSON, with `<` escaped so that no text can end it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    return script(text, type="application/json", id=id)
