import numpy as np
import pytest
from matplotlib import pyplot

import geomstats_covpath as cp
from geomstats_covpath.visualization import plot_timeline


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def straight_path(n):
    end = np.eye(n) + np.ones((n, n))
    return cp.spd_space(n, "affine-invariant").metric.geodesic(np.eye(n), end_point=end)


def test_curves_change_points_and_events_stand_at_their_values():
    events = [(0.2, 0.3, "task"), (0.9, 0, "beep"), (5, 1, "too late")]
    powers, correlations = plot_timeline(
        straight_path(2), [0.25, 0.5], [1, 2], events=events, channels=["x", "y"]
    )
    times, values = correlations.lines[0].get_data()
    # Along (1, 1) the variance is 3 to the power of t, and across it stays 1.
    np.testing.assert_allclose(values, (3**times - 1) / (3**times + 1), atol=1e-12)
    decibels = powers.lines[0].get_ydata()
    assert decibels[-1] - decibels[0] == pytest.approx(10 * np.log10(2))
    marks = powers.collections[-1]
    assert [segment[0, 0] for segment in marks.get_segments()] == [0.25, 0.5]
    assert marks.get_colors()[0, 3] < marks.get_colors()[1, 3]
    keys = [text.get_text() for text in powers.figure.legends[0].get_texts()]
    assert keys == ["task", "beep", "Change point"]


def test_one_channel_has_no_correlations_and_many_show_a_few():
    assert not plot_timeline(straight_path(1))[1].get_visible()
    assert len(plot_timeline(straight_path(12))[0].lines) == 8


def test_sizes_must_match_the_change_points():
    with pytest.raises(ValueError, match="change_sizes has 1 values for 2"):
        plot_timeline(straight_path(2), [0.25, 0.5], [1])
