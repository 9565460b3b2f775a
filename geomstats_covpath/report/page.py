"""Self-contained HTML reports. All text passes through `escape`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from urllib.parse import quote

from geomstats_covpath.analysis.verdict import MARGIN, Summary, label
from geomstats_covpath.report.figures import Picture
from geomstats_covpath.report.summary import to_json
from geomstats_covpath.report.text import (
    COHORT_HEADER,
    MODEL_HEADER,
    cohort_row,
    describe_data,
    describe_test,
    model_rows,
)

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem }
.aside, figcaption, footer { color: #555; font-size: .9rem }
.verdict { font-size: 1.15rem; background: #eef4f9; border-left: 4px solid #0072b2;
           padding: .8rem 1rem }
.scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .9rem; text-align: right; border-bottom: 1px solid #ddd }
th { border-bottom: 2px solid #888 }
tr > :first-child { text-align: left; padding-left: 0 }
.best { font-weight: 600 }
figure { margin: 0; break-inside: avoid }
/* A wide figure may use the whole window, so that its labels stay readable. */
img { display: block; max-width: calc(100vw - 3rem); margin-bottom: .5rem;
      position: relative; left: 50%; transform: translateX(-50%) }
@media print { img { max-width: 100% } }
details, footer { margin-top: 1.5rem }
"""
_READING = (
    "An error is the squared Frobenius distance between fitted and observed "
    "covariances, over the squared size of the observed ones. A flexible path can "
    "always lower the fit error. The held-out error comes from windows that took no "
    "part in fitting the path or choosing its settings, and counts as a gain when it "
    f"is at least {MARGIN:.0%} below the constant's. A penalty of “constant” means "
    "that validation preferred no movement at all."
)
_TEST = (
    "The test compares the recording with stationary Gaussian series of the same auto- "
    "and cross-spectra. Artefacts and heavy tails also count as change, and a large "
    "p-value does not prove that there is none."
)
_CREDIT = (
    "Method: L. Ning, “Regularization of covariance matrices on Riemannian manifolds "
    "using linear systems”."
)


def recording_report(summary: Summary, pictures: Sequence[Picture]) -> str:
    """Return the page of one recording."""
    rows = model_rows(summary)
    best = label(summary["best_model"])
    parts = [
        _tag("p", describe_data(summary), "aside"),
        _tag("p", summary["verdict"], "verdict"),
        _table(MODEL_HEADER, [_row(row, row[0] == best) for row in rows]),
        _tag("p", _READING, "aside"),
        _tag("p", describe_test(summary)),
        _tag("p", _TEST, "aside"),
        _bullets("Notes", summary["notes"]),
        *map(_figure, pictures),
        _tag("h2", "Channels"),
        _tag("p", ", ".join(summary["data"]["channels"])),
        _tag("h2", "Files beside this report"),
        _tag("p", ", ".join(["summary.json", *summary["files"]])),
        _details(summary, ["input", "settings", "versions"]),
    ]
    return _page(summary["input"]["name"], parts)


def cohort_report(cohort: Summary, summaries: dict[str, Summary]) -> str:
    """Return the page of a cohort, which links to those of its recordings."""
    rows = [
        _row(
            cohort_row(name, summary),
            link=None if "error" in summary else f"{quote(name)}/report.html",
        )
        for name, summary in summaries.items()
    ]
    parts = [
        _tag("p", cohort["verdict"], "verdict"),
        _table(COHORT_HEADER, rows),
        _tag(
            "p", "The p-values are not corrected for the number of recordings.", "aside"
        ),
        _bullets("Failures", [s["error"] for s in summaries.values() if "error" in s]),
        _details(cohort, ["settings"]),
    ]
    return _page(f"{len(summaries)} recordings", parts)


def _page(subject: str, parts: list[str]) -> str:
    title = f"Covariance over time: {subject}"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _tag("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            _tag("h1", title),
            *parts,
            _tag("footer", _CREDIT),
            "</body>\n</html>\n",
        ]
    )


def _tag(name: str, text: str, style: str | None = None) -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _row(cells: list[str], best: bool = False, link: str | None = None) -> str:
    first = f'<a href="{link}">{escape(cells[0])}</a>' if link else escape(cells[0])
    rest = "".join(_tag("td", cell) for cell in cells[1:])
    attribute = ' class="best"' if best else ""
    return f"<tr{attribute}><td>{first}</td>{rest}</tr>"


def _table(header: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(_tag("th", cell) for cell in header)
    return f'<div class="scroll"><table><tr>{head}</tr>{"".join(rows)}</table></div>'


def _bullets(heading: str, items: list[str]) -> str:
    bullets = "".join(_tag("li", item) for item in items)
    return f"{_tag('h2', heading)}<ul>{bullets}</ul>" if items else ""


def _figure(picture: Picture) -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    return (
        f'{_tag("h2", picture.title)}<figure><img width="{picture.css_width}" '
        f'alt="{escape(picture.title)}" src="{source}">'
        f"{_tag('figcaption', picture.caption)}</figure>"
    )


def _details(summary: Summary, keys: list[str]) -> str:
    text = to_json({key: summary[key] for key in keys})
    return f"<details><summary>How this was made</summary>{_tag('pre', text)}</details>"
