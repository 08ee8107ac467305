"""The page's colours and styles, and its pieces of HTML. Users' text is escaped here."""

import base64
from collections.abc import Iterable
from html import escape
from typing import Any

import panel as pn

from stockflow.display import markup
from stockflow.display.style import INK, colour
from stockflow.display.tables import Rows

CURRENT, PINNED = colour(0), colour(1)
FONT = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
RULE = "1px solid #dde2e7"

PAGE = {"color": INK, "background": "white", "--bokeh-base-font": FONT, "font-family": FONT}
SIDEBAR = {"background": "#f4f6f8", "border-radius": "8px", "padding": "2px 14px 12px"}
BUTTON = ".bk-btn { background: white !important; box-shadow: inset 0 0 0 1px #c5cbd1; }"
SWITCH = ":host { font-size: 14px; font-weight: bold; }"
TABS = f"""
.bk-header {{ border-bottom: {RULE}; }}
.bk-tab {{ font-size: 15px; padding: 7px 16px; }}
.bk-tab.bk-active {{ font-weight: 600; color: {CURRENT}; }}
"""
_TEXT = f"""
:host {{ font-size: 14px; overflow-wrap: anywhere; }}
h1 {{ font-size: 26px; margin: 0 0 4px; }}
h2 {{ font-size: 12px; margin: 12px 0 2px; letter-spacing: .06em; color: #56616b; }}
p {{ margin: 0; line-height: 1.4; }}
small, .quiet {{ color: #56616b; }}
img {{ display: block; max-width: 100%; margin: auto; }}
.strip {{ width: 100%; height: 170px; object-fit: scale-down; }}
.note {{ margin: 4px 0; padding: 7px 12px; border-left: 5px solid; border-radius: 3px; }}
.error, .inconsistent {{ border-color: {PINNED}; background: #fdeee3; }}
.warning, .inconclusive {{ border-color: {colour(4)}; background: #fdf6e3; }}
.consistent {{ border-color: {colour(2)}; background: #e5f5f0; }}
.key {{ margin-right: 16px; display: inline-block; }}
.key i {{ display: inline-block; width: 26px; margin-right: 6px; vertical-align: middle; }}
.scrolling {{ overflow: auto; max-height: 296px; }}
table {{ border-collapse: collapse; width: 100%; font-size: 13px; }}
th, td {{ padding: 3px 7px; border-bottom: {RULE}; white-space: nowrap; }}
th {{ position: sticky; top: 0; background: white; }}
th:first-child, td:first-child {{ white-space: normal; min-width: 10em; }}
"""


class _Html(pn.pane.HTML):
    def _update(self, ref: str, model: Any) -> None:
        """Only the text. Panel would send its styles again, as links to the web in a notebook."""
        model.text = self._get_properties(model.document)["text"]


def pane(html: str = "", **options: Any) -> pn.pane.HTML:
    options = {"margin": 0, "sizing_mode": "stretch_width"} | options
    return _Html(html, disable_math=True, stylesheets=[_TEXT], **options)


def heading(words: str) -> pn.pane.HTML:
    return pane(markup.tag("h2", words.upper()))


def notes(kind: str, messages: Iterable[object]) -> str:
    return "".join(markup.tag("p", message, f"note {kind}") for message in messages)


def key(words: str, swatch: str) -> str:
    """An entry of the legend. `swatch` is CSS."""
    return f'<span class="key"><i style="{swatch}"></i>{escape(words)}</span>'


def scrolling(rows: Rows) -> str:
    return f'<div class="scrolling">{markup.table(rows)}</div>'


def picture(svg: str, description: str, style: str = "") -> str:
    data = base64.b64encode(svg.encode()).decode()
    return (
        f'<img class="{style}" alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
    )
