"""One HTML file with everything inside it, in which users' text is only ever text."""

import base64
import hashlib
import json
from html import escape
from importlib import resources
from typing import Any

from pytrace.support.files import PathLike, replacing


def _asset(name: str) -> str:
    return resources.files("pytrace.reporting").joinpath(name).read_text(encoding="utf-8")


def rounded(value: float, digits: int) -> float:
    """To so many significant digits, which keeps a page's data small."""
    return float(f"{value:.{digits}g}")


def write_page(path: PathLike, title: str, body: str, data: dict[str, Any]) -> None:
    """`body` is HTML. `data` is for the page's script, which is the only one that may run."""
    script = _asset("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    payload = json.dumps(data, separators=(",", ":"), allow_nan=False)
    payload = payload.replace("<", "\\u003c")  # or a name could close the script element
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_asset("page.css")}</style>\n'
        f"</head><body><h1>{escape(title)}</h1>\n{body}\n"
        f'<script type="application/json" id="data">{payload}</script><script>{script}</script></body></html>\n'
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")
