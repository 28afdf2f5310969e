"""Saved fits open whole, in any process and under either PyMC generation."""

import json
import shutil
import warnings

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescorr as bc
from bayescorr._store.records import VERSION
from tests.cases import FORMULA, ROOT, fits_for, model_for, python, simulated, table
from tests.saved import corrected, write

STORED = sorted((ROOT / "tests" / "saved").glob("v*/*.nc"))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_kind_is_stored_from_both_generations(version):
    kinds = ("mle", "map", "bootstrap", "posterior", "grouped", *["smooth", "smooth-posterior"] * (version > 1))
    kinds += ("rank", "rank-posterior", "censored") * (version > 2)
    kinds += ("survey", "cluster", "calibrated", "slopes") * (version > 3)
    kinds += ("bounded", "own-run", "importance") * (version > 4)
    found = {path.stem for path in STORED if path.parent.name == f"v{version}"}
    assert found == {f"{kind}-pymc{major}" for kind in kinds for major in (5, 6)}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_files_give_their_answers(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.DataWarning)
        found = write.answers(bc.load(path))
    for name, values in json.loads(path.with_suffix(".json").read_text()).items():
        assert found[name] == pytest.approx(values, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("path", [p for p in STORED if p.stem[:-6] in ("rank", "censored")], ids=lambda path: path.stem)
def test_a_stored_margin_is_rebuilt_as_it_was(path):
    """Its scores, waves and penalty are not in the file, and predictions of rho would not show a change in them."""
    fit = bc.load(path)
    again = fit.model.fit_mle()
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert again._theta == pytest.approx(fit._theta, abs=1e-6)


@pytest.mark.parametrize("name", corrected.MODELS)
def test_a_format_1_fit_keeps_a_meaning_that_was_corrected_and_says_so(name, tmp_path):
    path = ROOT / "tests" / "saved" / "v1" / "corrected" / f"{name}.nc"
    expected = json.loads(path.with_suffix(".json").read_text())
    for _ in range(2):  # and once it is saved again
        with pytest.warns(bc.DataWarning, match=r"was corrected|I\(x1 \*\* 2\)"):
            fit = bc.load(path)
        assert len(fit.warnings) == len(expected["warnings"]) + 1
        assert fit.predict(corrected.NEW).to_numpy() == pytest.approx(np.array(expected["predict"]), rel=1e-9)
        fit.save(path := tmp_path / "again.nc")
    assert fit.model.fit_mle().beta.to_numpy() == pytest.approx(fit.beta.to_numpy(), rel=1e-5)


def test_a_saved_fit_uses_what_its_transforms_learned(tmp_path, monkeypatch):
    fit = bc.Model("y1 + y2 ~ bs(x1, df=5) + scale(x2)", simulated()).fit_mle()
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayescorr._design.transforms._quantiles", None)
    pd.testing.assert_frame_equal(bc.load(tmp_path / "fit.nc").predict(simulated()), fit.predict())


def test_awkward_names_and_splines_predict_identically_in_a_new_process(tmp_path):
    fit = bc.Model(write.FORMULA, write.data()).fit_mle()
    fit.save(tmp_path / "fit.nc")
    code = f"import bayescorr as bc; print(bc.load('fit.nc').predict({write.NEW}).to_numpy().tolist())"
    assert json.loads(python(code, cwd=tmp_path)) == fit.predict(write.NEW).to_numpy().tolist()


def reopened(fit, folder):
    fit.save(folder / "fit.nc")
    return bc.load(folder / "fit.nc")


def test_a_loaded_fit_can_do_everything(tmp_path):
    mle, boot, post = fits_for()
    assert reopened(mle, tmp_path).test(method="lr") == mle.test(method="lr")
    pd.testing.assert_frame_equal(reopened(mle, tmp_path).bootstrap(300, seed=1).draws, boot.draws)
    pd.testing.assert_frame_equal(reopened(boot, tmp_path).summary(interval="bca"), boot.summary(interval="bca"))
    assert reopened(post, tmp_path).loo().elpd == post.loo().elpd


def _untidy():
    data = simulated().assign(
        day=pd.date_range("2020-01-01", periods=500), flag=lambda d: d["x2"] > 0.5, year=[2007, 2008] * 250
    )
    return bc.Model(
        "y1 + np.exp(y2) ~ years(day) + flag + C(year)", data.set_axis([f"r{k}" for k in range(500)])
    ).fit_mle()


@pytest.mark.parametrize(
    "make",
    [
        _untidy,
        lambda: bc.Model(FORMULA, table("sim_binary_boundary_100"), link="logistic").fit_mle(),
        lambda: bc.Model("breathless + wheeze ~ age", table("coalminers"), weights="count", event=0).fit_mle(
            "sandwich"
        ),
        lambda: model_for().fit_mle().bootstrap(50, cluster="g", interval="bca", seed=1),
        lambda: model_for(margins="plugin").sample(30, seed=1, log_likelihood=True),
    ],
)
def test_options_and_warnings_survive(make, tmp_path):
    fit = make()
    loaded = reopened(fit, tmp_path)
    assert (str(loaded), loaded.warnings, loaded.reliable) == (str(fit), fit.warnings, fit.reliable)
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())


def test_arviz_opens_a_saved_posterior(tmp_path):
    post = fits_for()[2]
    post.save(tmp_path / "fit.nc")
    assert np.array_equal(az.from_netcdf(tmp_path / "fit.nc").posterior["beta"], post.idata.posterior["beta"])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "fit.nc").write_text("old")

    def interrupted(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)  # by when the draft is written
    with pytest.raises(KeyboardInterrupt):
        fits_for()[0].save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def edited(folder, name, change):
    path = shutil.copy(ROOT / "tests" / "saved" / "v1" / "mle-pymc5.nc", folder)
    with h5py.File(path, "r+") as file:
        file.attrs[name] = change(file.attrs[name])
    return path


def test_loading_runs_no_code_from_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = edited(tmp_path, "description", lambda text: text.replace("df=4) + sex", "df=4) + I(open('ran', 'w'))"))
    with pytest.raises(bc.BayescorrError, match="do not allow"):
        bc.load(path)
    assert not (tmp_path / "ran").exists()


def test_files_that_cannot_be_loaded_say_why(tmp_path):
    (tmp_path / "cut.nc").write_bytes(STORED[0].read_bytes()[:9000])
    (tmp_path / "text.nc").write_text("a,b\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    messages = {
        "cut.nc": "truncated or damaged",
        "text.nc": "not a saved bayescorr fit",
        "other.nc": "not a saved bayescorr fit",
        "absent.nc": "No such file",
        edited(tmp_path, "format_version", lambda version: VERSION + 1): "newer bayescorr",
    }
    for name, message in messages.items():
        with pytest.raises(bc.BayescorrError, match=message):
            bc.load(tmp_path / name)
    with pytest.raises(bc.BayescorrError, match="folder does not exist"):
        fits_for()[0].save(tmp_path / "absent" / "fit.nc")
