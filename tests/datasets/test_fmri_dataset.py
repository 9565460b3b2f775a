import pytest

from geomstats_covpath.datasets import load_fmri


def test_default_regions():
    series = load_fmri()
    assert series.shape == (250, 7)
    assert (series.columns[0], series.columns[-1]) == ("LCau", "LMTG")
    assert series.iloc[0, 0] == pytest.approx(-7.39443, rel=1e-15)


def test_all_regions_leave_out_the_nuisance_signals():
    series = load_fmri("all")
    assert series.shape == (250, 28)
    assert "WM" not in series


def test_chosen_regions_keep_their_order():
    assert list(load_fmri(["RPCC", "LCau"])) == ["RPCC", "LCau"]
    with pytest.raises(ValueError, match="Nowhere.*LCau"):
        load_fmri(["Nowhere"])
