"""Made-up web pages and desktops to take screenshots of. Their text comes with Python."""

from __future__ import annotations

import colorsys
import html
import inspect
import keyword
import re
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from pydoc_data.topics import topics
from random import Random

_TEXT_FONTS = ("Liberation Sans", "DejaVu Sans", "Nimbus Sans", "Liberation Serif", "P052")
_CODE_FONTS = ("DejaVu Sans Mono", "Liberation Mono", "Noto Sans Mono")
_ICONS = "★☎☂☀♞✈✉✎✔⚙⚑♫◐▲⌂"
_STYLE = """
* {{ box-sizing: border-box }}
body {{ margin: 0; background: {paper}; color: {ink}; font: {size}px/1.5 "{font}" }}
pre {{ margin: 0; font: {size}px/1.35 "{code}" }}
td {{ padding: 2px 10px; border-bottom: 1px solid #8885 }}
img {{ object-fit: cover; border-radius: {radius}px }}
.row {{ display: flex; gap: 16px; padding: 10px; align-items: flex-start }}
.card {{ flex: 1; padding: 12px; background: {panel}; border-radius: {radius}px; overflow: hidden;
        box-shadow: 0 2px {shadow}px #0005 }}
"""


class _Page:
    def __init__(self, seed: int, photos: Sequence[Path]) -> None:
        self.random, self.photos = Random(seed), photos
        self.is_dark = self.random.random() < 0.5
        self.words = " ".join(topics[name] for name in sorted(topics)).split()

    def style(self) -> str:
        pick, shades = self.random.choice, (0.1, 0.17, 0.88) if self.is_dark else (1, 0.96, 0.1)
        paper, panel, ink = (self.colour(shade, pick((0, 0.15))) for shade in shades)
        fonts = {"font": pick(_TEXT_FONTS), "code": pick(_CODE_FONTS), "size": pick(range(12, 18))}
        shapes = {"radius": pick((0, 6, 14)), "shadow": pick((0, 4, 18))}
        return _STYLE.format(paper=paper, panel=panel, ink=ink, **fonts, **shapes)

    def colour(self, lightness: float | None = None, saturation: float = 0.7) -> str:
        lightness = lightness or (0.68 if self.is_dark else 0.38)
        rgb = colorsys.hls_to_rgb(self.random.random(), lightness, saturation)
        return "#" + bytes(round(255 * value) for value in rgb).hex()

    def text(self, count: int) -> str:
        start = self.random.randrange(len(self.words) - count)
        return html.escape(" ".join(word[:14] for word in self.words[start : start + count]))

    def photo(self, width: str, height: str) -> str:
        source = self.random.choice(self.photos).resolve().as_uri()
        return f'<img src="{source}" style="width:{width};height:{height}">'

    def icon(self) -> str:
        fill = f"linear-gradient({self.colour(0.6)},{self.colour(0.4)})"
        style = f"background:{fill};color:#fff;border-radius:6px;padding:2px 6px;font-size:130%"
        return f'<span style="{style}">{self.random.choice(_ICONS)}</span>'

    def menu(self, count: int) -> str:
        entries = (f"<p>{self.icon()} {self.text(2)}</p>" for _ in range(count))
        return f'<div class="card" style="flex:0 0 190px">{"".join(entries)}</div>'

    def chart(self) -> str:
        shapes = [
            f'<path d="M0 {y}H400" stroke="#8886"/><text y="{y}" fill="#888">{200 - y}</text>'
            for y in range(20, 200, 40)
        ]
        for _ in range(self.random.randint(1, 3)):
            points = " ".join(f"{x},{self.random.gauss(100, 25):.1f}" for x in range(30, 400, 18))
            shapes.append(f'<polyline points="{points}" fill="none" stroke="{self.colour()}"/>')
        return f'<svg viewBox="0 0 400 200" stroke-width="1.5">{"".join(shapes)}</svg>'

    def table(self, rows: int) -> str:
        def row() -> str:
            numbers = (f"<td>{self.random.lognormvariate(4, 2):,.2f}" for _ in range(5))
            return f"<tr><td>{self.text(2)}{''.join(numbers)}"

        return f'<table width="100%">{"".join(row() for _ in range(rows))}</table>'

    def article(self) -> str:
        link = self.colour()
        sections = (
            f"<h2>{self.text(4)}</h2><p>{self.text(40)} <u style='color:{link}'>{self.text(3)}</u> "
            f"<b>{self.text(2)}</b> {self.text(25)} <i>{self.text(5)}</i></p>"
            for _ in range(6)
        )
        figure = f'<div style="float:right;margin:12px">{self.photo("260px", "200px")}</div>'
        body = self.random.choice(("", figure)) + "".join(sections)
        return f'<div class="row">{self.menu(9)}<div style="flex:1">{body}</div></div>'

    def editor(self) -> str:
        lines = inspect.getsource(statistics).splitlines()
        start, colours = self.random.randrange(len(lines) - 60), [self.colour() for _ in range(4)]

        def painted(word: re.Match[str]) -> str:
            colour = colours[0 if keyword.iskeyword(word[0]) else 1 + len(word[0]) % 3]
            return f'<span style="color:{colour}">{html.escape(word[0])}</span>'

        numbered = (f"{n:4}  {lines[n]}" for n in range(start, start + 60))
        code = re.sub(r"\w+|[<>&]", painted, "\n".join(numbered))
        return f'<div class="row">{self.menu(5)}<pre>{code}</pre></div>'

    def dashboard(self) -> str:
        cards = (f'<div class="card"><h3>{self.text(3)}</h3>{self.chart()}</div>' for _ in range(3))
        return f'<div class="row">{"".join(cards)}</div>{self.table(24)}'

    def gallery(self) -> str:
        def card() -> str:
            caption = f"<h3>{self.icon()} {self.text(2)}</h3>{self.text(18)}"
            return f'<div class="card">{self.photo("100%", "170px")}{caption}</div>'

        rows = (f'<div class="row">{card()}{card()}{card()}</div>' for _ in range(2))
        return f"<h1>{self.text(5)}</h1>{''.join(rows)}"

    def chat(self) -> str:
        fill = f"linear-gradient({self.colour(0.6)},{self.colour(0.4)}) fixed"
        own = f"margin-left:auto;color:#fff;background:{fill}"
        bubbles = (
            f'<div class="row">{self.photo("36px", "36px")}<div class="card" style="flex:0 1 55%;'
            f'{self.random.choice(("", own))}">{self.text(self.random.randint(3, 30))}</div></div>'
            for _ in range(12)
        )
        return "".join(bubbles)

    def desktop(self) -> str:
        blur = self.random.choice((0, 3, 40))
        wallpaper = f'<div style="filter:blur({blur}px)">{self.photo("100vw", "100vh")}</div>'
        glass = f"background:{'#222c' if self.is_dark else '#fffc'};backdrop-filter:blur(30px)"
        windows = (
            f'<div class="card" style="position:fixed;left:{left}%;top:{top}%;width:58%;height:66%;'
            f'box-shadow:0 12px 40px #0008;{look}">{self.icon()} {self.text(5)}<hr>{body}</div>'
            for left, top, look, body in (
                (4, 5, glass, self.table(16)),
                (self.random.randint(25, 40), self.random.randint(15, 30), "", self.article()),
            )
        )
        return wallpaper + "".join(windows)


LAYOUTS: tuple[Callable[[_Page], str], ...] = (
    _Page.article,
    _Page.editor,
    _Page.dashboard,
    _Page.gallery,
    _Page.chat,
    _Page.desktop,
)


def page(seed: int, photos: Sequence[Path]) -> str:
    """HTML that names no other files than `photos`. The seeds take the layouts in turn."""
    maker = _Page(seed, photos)
    head = f'<!doctype html><meta charset="utf-8"><style>{maker.style()}</style>'
    return head + LAYOUTS[seed % len(LAYOUTS)](maker)
