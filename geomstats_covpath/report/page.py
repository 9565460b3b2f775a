"""Self-contained HTML reports. All text passes through `escape`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from urllib.parse import quote

import numpy as np

from geomstats_covpath.analysis.verdict import MARGIN, Summary, label
from geomstats_covpath.report.change_figures import SEGMENTS, TIMELINE
from geomstats_covpath.report.pictures import Picture
from geomstats_covpath.report.summary import to_json
from geomstats_covpath.report.text import (
    COHORT_HEADER,
    MODEL_HEADER,
    cohort_row,
    describe_adaptive,
    describe_data,
    describe_test,
    model_rows,
)
from geomstats_covpath.visualization.common import time_texts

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
.words th, .words td { text-align: left }
.best { font-weight: 600 }
.slider { display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: center }
.slider label:first-child { display: flex; flex: 1 0 100%; gap: 1rem }
.slider input, .slider output { flex: 1 0 55% }
.slider svg[role] { flex: 1 1 22rem; max-height: 26rem; font-size: 11px;
                    overflow: visible; dominant-baseline: central }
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
_GAIN = (
    "The gain is the Gaussian log-likelihood of a held-out sample above that under the "
    "constant, with its standard error."
)
_TEST = (
    "The test compares the recording with shuffled blocks of itself, once its "
    "autocorrelation is filtered out and its outliers are tamed. So memory, heavy "
    "tails and single spikes do not count as change, but a lasting artefact does. A "
    "large p-value does not prove that there is none."
)
_MOST_CHANGES = 12
_CREDIT = (
    "Method: L. Ning, “Regularization of covariance matrices on Riemannian manifolds "
    "using linear systems”."
)


def recording_report(
    summary: Summary, pictures: Sequence[Picture], slider: str = ""
) -> str:
    """Return the page of one recording; `slider` is a section, as HTML."""
    rows = model_rows(summary)
    best = label(summary["best_model"])
    figures = {picture.name: _figure(picture) for picture in pictures}
    adaptive = [_tag("p", text) for text in describe_adaptive(summary)]
    parts = [
        _tag("p", describe_data(summary), "aside"),
        figures.pop(TIMELINE, ""),
        _tag("p", summary["verdict"], "verdict"),
        figures.pop(SEGMENTS, ""),
        slider,
        _tag("h2", "Models"),
        _table(MODEL_HEADER, [_row(row, row[0] == best) for row in rows]),
        _tag("p", _READING, "aside"),
        *adaptive,
        _tag("p", _GAIN, "aside") if adaptive else "",
        _tag("p", describe_test(summary)),
        _tag("p", _TEST, "aside"),
        _changes(summary),
        _bullets("Notes", summary["notes"]),
        *figures.values(),
        _tag("h2", "Channels"),
        _tag("p", ", ".join(summary["data"]["channels"])),
        _columns(summary["data"]["columns"]),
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


def _table(header: Iterable[str], rows: Iterable[str], style: str = "") -> str:
    head = "".join(_tag("th", cell) for cell in header)
    table = f"<table><tr>{head}</tr>{''.join(rows)}</table>"
    return f'<div class="scroll {style}">{table}</div>'


def _changes(summary: Summary) -> str:
    if not summary["change_points"]:
        return ""
    changes, unit = summary["changes"], summary["data"]["time_unit"]
    largest = sorted(changes, key=lambda change: -change["size"])[:_MOST_CHANGES]
    largest.sort(key=lambda change: change["start"])
    times = time_texts(np.array([change["start"] for change in largest]))
    rows = [
        _row([time, f"{c['probability']:.2f}", f"{c['size']:.2f}", c["description"]])
        for time, c in zip(times, largest, strict=True)
    ]
    header = [f"Time ({unit})" if unit else "Time", "Probability", "Size", "What"]
    aside = "Size is the affine-invariant distance between the two sides."
    if len(largest) < len(changes):
        aside += f" These are the largest of {len(changes)}: see change_points.csv."
    table = _table(header, rows, "words")
    return _tag("h2", "Change points") + table + _tag("p", aside, "aside")


def _columns(columns: list[dict[str, str]]) -> str:
    """Tabulate the roles, with the columns that share a reason in one row."""
    groups: dict[tuple[str, str], list[str]] = {}
    for column in columns:
        groups.setdefault((column["role"], column["reason"]), []).append(column["name"])
    rows = [_row([*key, ", ".join(names)]) for key, names in groups.items()]
    return _table(["Role", "Reason", "Columns"], rows, "words") if rows else ""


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
