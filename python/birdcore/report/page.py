"""One-file HTML pages. Every `str` is escaped; only `Html` passes as markup."""

from __future__ import annotations

import base64
import hashlib
import html
import io
import os
import wave
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from birdcore.io.file_kinds import Kind
from birdcore.io.output import write_text
from birdcore.report.plots import printable, render_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VOID_TAGS = frozenset({"br", "hr", "img", "input", "meta"})
_PLAYBACK_RATE_HZ = 48_000


@dataclass(frozen=True)
class Html:
    """Markup that is safe to put in a page. Build it with `tag`, never from a user's text."""

    markup: str


Content = Html | str


def join(parts: Iterable[Content]) -> Html:
    """Put pieces one after another, escaping the plain strings."""
    return Html(
        "".join(p.markup if isinstance(p, Html) else html.escape(printable(p)) for p in parts)
    )


def tag(name: str, /, *children: Content, **attributes: str) -> Html:
    """An element. Write `class_` for `class`, and `data_x` for `data-x`."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(value))}"'
        for key, value in attributes.items()
    )
    if name in _VOID_TAGS:
        return Html(f"<{opening}>")
    return Html(f"<{opening}>{join(children).markup}</{name}>")


def table(header: Sequence[Content], rows: Iterable[Sequence[Content]]) -> Html:
    """A table whose first column names the row."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def image(fig: Figure, description: str) -> Html:
    """A matplotlib figure as an embedded picture; `description` is for screen readers."""
    return tag("img", src=_data_url("image/png", render_figure(fig, "png")), alt=description)


def figure(fig: Figure, caption: str) -> Html:
    """An embedded picture with a caption below it."""
    return tag("figure", image(fig, caption), tag("figcaption", caption))


def audio_player(audio: ArrayLike, rate_hz: float, *, normalise: bool = True) -> Html:
    """A player for a short mono clip. `normalise` brings its peak to 3 dB below full scale."""
    wav = playable_wav(audio, rate_hz, normalise=normalise)
    return tag("audio", controls="", src=_data_url("audio/wav", wav))


def playable_wav(audio: ArrayLike, rate_hz: float, *, normalise: bool = True) -> bytes:
    """A file that any browser plays."""
    samples = np.nan_to_num(np.asarray(audio, dtype=np.float32), posinf=0.0, neginf=0.0)
    if not 8000 <= rate_hz <= _PLAYBACK_RATE_HZ:  # browsers refuse unusual rates
        import soxr

        samples, rate_hz = soxr.resample(samples, rate_hz, _PLAYBACK_RATE_HZ), _PLAYBACK_RATE_HZ
    if normalise and samples.size and np.ptp(samples) > 0:
        samples = samples - samples.mean()
        samples *= 0.7 / np.abs(samples).max()
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((1, 2, round(rate_hz), 0, "NONE", ""))
        file.writeframes(np.round(np.clip(samples, -1, 1) * 32767).astype("<i2").tobytes())
    return buffer.getvalue()


def render_page(title: str, *body: Content, script: str | None = None) -> str:
    """A whole document. `script` names a JavaScript file in this package.

    The page's own policy forbids it to fetch anything, or to run any other script.
    """
    policy = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
    scripts = []
    if script is not None:
        code = _asset(script)
        digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
        scripts.append(tag("script", Html(code)))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(_asset("page.css"))),
    )
    document = tag("html", head, tag("body", tag("h1", title), *body, *scripts), lang="en")
    return f"<!DOCTYPE html>\n{document.markup}\n"


def write_page(
    path: str | os.PathLike[str], title: str, *body: Content, script: str | None = None
) -> None:
    """Write a page, whole or not at all. See `render_page`."""
    write_text(path, render_page(title, *body, script=script), Kind.PAGE)


def _asset(name: str) -> str:
    return resources.files("birdcore.report").joinpath(name).read_text(encoding="utf-8")


def _data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
