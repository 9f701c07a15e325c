"""What was stored is never lost, and a loaded design refuses what it cannot compute."""

import errno
import json
import os
import stat

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from rmst_aug import (
    ForwardE2Selector,
    MultiArmPlanner,
    RMSTPowerPlanner,
    blinded_review,
    load_design,
    save_design,
)
from rmst_aug.exceptions import RMSTWarning
from tests.common import ignore_advice
from tests.planning.test_design_files import FORMAT_1, X, Y, resealed

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def planner():
    return RMSTPowerPlanner(18, 1.5)


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "design.json").write_text("the earlier design")
    return path


def is_intact(path):
    return path.read_text() == "the earlier design" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_full_disk_leaves_the_earlier_file(step, path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match=r"No space.*earlier file is unchanged.*design\.json"):
        save_design(planner().fit(X, Y), path)
    assert is_intact(path)


def test_a_name_that_cannot_be_encoded_leaves_the_earlier_file(path):
    names = pd.Index(["n\udcf6des", "differ", "extent"], dtype=object)
    with pytest.raises(ValueError, match=r"not valid Unicode.*udcf6des"):
        save_design(planner().fit(X.set_axis(names, axis=1), Y), path)
    assert is_intact(path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.design\.json"):
        save_design(planner().fit(X, Y), tmp_path / "absent" / "design.json")


@posix_only
def test_a_link_and_the_permissions_survive(path):
    path.chmod(0o640)
    (link := path.with_name("latest.json")).symlink_to(path)
    save_design(design := planner().fit(X, Y), link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert load_design(path).sample_size() == design.sample_size()


def test_a_read_only_file_is_not_replaced(path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *arguments: False)  # An administrator may write it.
    with pytest.raises(PermissionError):
        save_design(planner().fit(X, Y), path)
    assert is_intact(path)


@ignore_advice
def test_a_review_survives_being_saved_twice(path):
    review = blinded_review(RMSTPowerPlanner(18, 0.8), X, Y, n_planned=900, n_max=1000)
    save_design(review, path)
    save_design(load_design(path), path)
    with pytest.warns(RMSTWarning, match="settled on 1000"):
        loaded = load_design(path)
    assert loaded.n_total_ == 1000 < loaded.sample_size()
    save_design(loaded.fit(X, Y), path)  # A new fit is a new design.
    assert not hasattr(load_design(path), "n_total_")


@ignore_advice
@pytest.mark.parametrize(
    "make",
    [
        lambda: make_pipeline(StandardScaler(), planner()),
        lambda: make_pipeline(
            FunctionTransformer(lambda table: np.log1p(table.astype(float))),
            ForwardE2Selector(18),
            planner(),
        ),
        lambda: make_pipeline(FrozenEstimator(StandardScaler().fit(X)), planner()),
        lambda: make_pipeline(
            make_column_transformer((StandardScaler(), ["nodes"]), remainder="passthrough"),
            planner(),
        ),
        lambda: MultiArmPlanner(make_pipeline(StandardScaler(), planner()), [1.5, 1.5]),
    ],
)
def test_without_its_transformers_a_design_neither_predicts_nor_scores(make, path):
    save_design(make().fit(X, Y), path)
    save_design(load_design(path), path)
    loaded = load_design(path)
    raw = X[loaded.feature_names_in_]
    for call in (lambda: loaded.predict(raw), lambda: loaded.score(raw, Y)):
        with pytest.raises(ValueError, match=r"cannot predict or score.*were not saved"):
            call()


@ignore_advice
@pytest.mark.parametrize(
    "step", [ForwardE2Selector(18), make_column_transformer(("passthrough", ["extent", "nodes"]))]
)
def test_steps_that_only_choose_columns_do_not_stop_it(step, path):
    save_design(design := make_pipeline(step, planner()).fit(X, Y), path)
    loaded = load_design(path)
    assert loaded.predict(X[loaded.feature_names_in_]) == pytest.approx(design.predict(X))


@ignore_advice
@pytest.mark.parametrize("key", ["cautions", "warnings"])
def test_a_file_of_format_1_is_judged_by_the_steps_that_it_names(key, path):
    def loaded_with(steps):
        note = f"The steps that prepared the covariates were not saved ({steps}). Give the ..."
        path.write_text(resealed(FORMAT_1.read_text(encoding="utf-8"), **{key: [note]}))
        return load_design(path)

    plain = load_design(FORMAT_1)
    raw = X[plain.feature_names_in_]
    assert loaded_with("ForwardE2Selector").predict(raw) == pytest.approx(plain.predict(raw))
    with pytest.raises(ValueError, match="transformed by StandardScaler, and"):
        loaded_with("StandardScaler, ForwardE2Selector").predict(raw)


@ignore_advice
def test_infinite_values_come_back(path):
    save_design(planner().fit_curves(stats.truncnorm(-2, np.inf, 24, 12)), path)
    arguments = json.loads(path.read_bytes())["curves"]["control"]["arguments"]
    assert arguments == [-2, {"kind": "number", "value": "Infinity"}, 24, 12]
    assert "truncnorm(-2, inf, 24, 12)" in load_design(path).report()
    sites = X.assign(site=pd.Categorical(np.resize(["INF", "ANT", "LAT"], len(X))))
    save_design(design := planner().fit(sites, Y), path)
    assert load_design(path).predict(sites) == pytest.approx(design.predict(sites))


@pytest.mark.parametrize("key", ['"tau": ', '"size_needed": ', '"checksum": '])
def test_a_key_that_was_added_twice_is_refused(key, path):
    path.write_text(FORMAT_1.read_text(encoding="utf-8").replace(key, f"{key}1, {key}", 1))
    with pytest.raises(ValueError, match=r"edited.*twice"):
        load_design(path)
