"""HTML in which text stays text: whatever is not already `Html` is escaped."""

import base64
import html
import io
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

_VOID = ("img", "meta", "link")
_DPI = 150


class Html(str):
    """Markup that is known to be safe."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """A trailing underscore, as in `class_`, is dropped."""
    written = "".join(
        f' {key.rstrip("_")}="{html.escape(str(value))}"' for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Html) else html.escape(str(each)) for each in children)
    return Html(f"<{name}{written}>" + ("" if name in _VOID else f"{inner}</{name}>\n"))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], class_: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", each, scope="col") for each in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=class_), class_="scroll")


def picture(data: bytes, kind: str, description: str) -> Html:
    return tag(
        "img", src=f"data:image/{kind};base64,{base64.b64encode(data).decode()}", alt=description
    )


def chart(figure: Figure, description: str) -> Html:
    return picture(png_of(figure), "png", description)


def png_of(figure: Figure, dpi: int = _DPI) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()
