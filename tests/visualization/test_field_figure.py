import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from geomstats_covpath.datasets import load_tensors
from geomstats_covpath.visualization import plot_field

FIBRE = np.diag([2.0, 0.2, 0.2])


def draw(field, **keywords):
    ax = plot_field(field, ax=Figure().subplots(), **keywords)
    ax.figure.draw_without_rendering()
    return ax


def test_ellipses_follow_the_fibres_and_take_their_colours():
    turns = Rotation.from_euler("y", [[0], [-30], [90]], degrees=True).as_matrix()
    field = (turns @ FIBRE @ turns.mT)[:, None]
    glyphs = draw(field, plane=(0, 2), spacing=(2, 3)).collections[0]
    assert glyphs.get_offsets().tolist() == [[0, 0], [2, 0], [4, 0]]
    assert np.sin(np.radians(glyphs.get_angles() - [0, 30, 90])) == pytest.approx(0)
    assert glyphs.get_widths() / glyphs.get_heights() == pytest.approx(10)
    assert glyphs.get_facecolor()[:, :3] == pytest.approx(np.abs(turns[..., 0]))


def test_a_fibre_through_the_slice_is_a_dot_and_a_sphere_is_grey():
    glyphs = draw([[FIBRE, 4 * np.eye(3)]], plane=(1, 2), common_scale=True)
    glyphs = glyphs.collections[0]
    assert glyphs.get_widths() == pytest.approx(glyphs.get_heights())
    assert glyphs.get_widths()[1] / glyphs.get_widths()[0] == pytest.approx(20)
    assert np.ptp(glyphs.get_facecolor()[1, :3]) == 0


def test_in_the_plane_opposite_diagonals_differ_in_colour():
    ax = draw([[[[1, 0.9], [0.9, 1]], [[1, -0.9], [-0.9, 1]]]])
    key = [line.get_color() for line in ax.get_legend().get_lines()]
    assert ax.collections[0].get_facecolor()[:, :3] == pytest.approx(
        np.array(key[1::2])
    )


def test_background_is_empty_and_invalid_tensors_are_crossed():
    ax = draw([[0 * FIBRE, -FIBRE, np.nan * FIBRE, FIBRE]])
    assert ax.collections[0].get_offsets().tolist() == [[0, 3]]
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [0, 2]]
    assert not len(draw(np.zeros((2, 2, 3, 3))).collections[0].get_offsets())


def test_mistakes_are_named():
    field = load_tensors()
    with pytest.raises(ValueError, match="one slice"):
        draw(field)
    for name, value in [("plane", (0, 0)), ("plane", (0, 3)), ("spacing", (1, 1, 1))]:
        with pytest.raises(ValueError, match=name):
            draw(field[0], **{name: value})
