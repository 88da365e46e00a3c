from pathlib import Path

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot

from smo_pyro.report import to_datatree


@pytest.fixture(scope="module")
def draws(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("draws") / "draws.nc"
    to_datatree(result).to_netcdf(path, engine="h5netcdf")
    yield az.from_netcdf(path)
    pyplot.close("all")


def test_groups_hold_the_result_under_named_dimensions(result, draws):
    assert draws["posterior/psi"].dims == ("chain", "draw", "psi_dim_0")
    solved = draws["observed_data/kappa"].sel(property="conductivity")
    np.testing.assert_array_equal(solved, result.after.properties[:, 1])
    np.testing.assert_array_equal(draws["predictions/kappa_mean"], result.predicted_mean)
    np.testing.assert_array_equal(draws["constant_data/phi"], result.phi)
    bound = draws["optimization/bound"]
    np.testing.assert_array_equal(bound[bound.round_of_step == 1], result.rounds[1].bound)
    errors = draws["posterior_predictive/kappa"] - draws["predictions/kappa_mean"]
    assert float(errors.std()) == pytest.approx(0.1, rel=0.03)


def test_arviz_summarises_the_guide_by_property(result, draws):
    summary = az.summary(
        draws, var_names="kappa", kind="stats", ci_prob=0.9, ci_kind="eti", round_to="none"
    )
    assert list(summary.index) == ["kappa[stiffness]", "kappa[conductivity]"]
    np.testing.assert_allclose(summary["mean"], result.guide_draws["kappa"].mean(0))


def test_arviz_plots_the_guide_and_the_predictive_check(result, draws):
    plot = az.plot_dist(draws, var_names="kappa", kind="kde", backend="matplotlib")
    axes = plot.get_target("kappa", {"property": "stiffness"})
    x, density = axes.lines[0].get_data()
    assert np.average(x, weights=density) == pytest.approx(5, abs=0.15)
    check = az.plot_ppc_dist(draws, num_samples=3, backend="matplotlib")
    assert "observed_dist" in check.viz


@pytest.mark.parametrize(("version", "has_prior"), [(1, False), (2, True)])
def test_stored_draws_open_in_every_format(version, has_prior):
    stored = az.from_netcdf(Path(__file__).parent / f"draws/format_{version}.nc")
    assert (stored.attrs["format"], "prior" in stored.children) == (version, has_prior)
    assert list(az.summary(stored, var_names="kappa", kind="stats").index) == ["kappa[a]"]
