"""Whatever table is written reads back, and whatever damage it takes is survived."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geomstats_covpath.io import read_series

DEBRIS = [
    *"\n\r\t ,;|\"#%.-:e0\0\\'",
    "\n\n",
    "inf",
    "1e999",
    "NaN",
    "time",
    "12:30",
    "é",
]


@st.composite
def tables(draw):
    """Return the bytes of a table, and the signals in it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_rows, n_channels = draw(st.integers(30, 60)), draw(st.integers(2, 5))
    values = rng.normal(size=(n_rows, n_channels)) * 10.0 ** draw(st.integers(-20, 6))
    values[draw(st.lists(st.integers(1, n_rows - 2), max_size=2))] = np.nan
    frame = pd.DataFrame(values).add_prefix("roi")
    rows = np.arange(n_rows)
    extras = {
        "time": rows * 0.72,
        "stamp": pd.date_range("2024", periods=n_rows, freq="s").strftime("%FT%X"),
        "Sample": rows + 1,
        "label": rows // 15,
        "task": np.where(rows < 20, "rest", "move"),
    }
    for name in draw(st.lists(st.sampled_from([*extras]), unique=True, max_size=3)):
        frame.insert(draw(st.sampled_from([0, frame.shape[1]])), name, extras[name])
    separator, decimal = draw(st.sampled_from([",.", "\t.", " .", ";,", "\t,", "|."]))
    text = draw(st.sampled_from(["", "# a comment\n", "Session\n\n"])) + frame.to_csv(
        sep=separator, decimal=decimal, index=False, na_rep="n/a", lineterminator="\n"
    )
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n"])))
    return text, draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])), values


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(content):
        path.write_bytes(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return read_series(path)

    return read


@settings(max_examples=40, derandomize=True, deadline=None)
@given(table=tables())
def test_a_table_reads_back_exactly(read, table):
    text, encoding, values = table
    series = read(text.encode(encoding))
    assert list(series) == [f"roi{k}" for k in range(values.shape[1])]
    np.testing.assert_array_equal(series, values)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    table=tables(),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.sampled_from([0, 1, 5, 80, 10_000]),
            st.sampled_from(["", *DEBRIS]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damage_gives_a_result_or_a_value_error(read, table, edits):
    text, encoding, _ = table
    for place, n_lost, debris in edits:
        start = int(place**2 * len(text))  # the header gets more than its share
        text = text[:start] + debris + text[start + n_lost :]
    try:
        series = read(text.encode(encoding))
    except ValueError as error:
        # One of our own messages, not a library's that slipped through.
        assert str(error).endswith(".")
    else:
        assert series.index.is_monotonic_increasing and series.index.is_unique
        assert series.size and not np.isinf(series.to_numpy()).any()
