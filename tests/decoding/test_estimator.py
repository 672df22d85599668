"""The classifier among scikit-learn's own tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spikeplast as sp
from spikeplast.estimators import TempotronClassifier
from spikeplast.models import Tempotron
from spikeplast.plugins import Softmax

NAMES = np.array(["u", "b", "k"])


@pytest.fixture
def counts(three_classes):
    raster, spikes = np.zeros((45, 5, 40), int), three_classes
    np.add.at(raster, (spikes.trial_positions(), spikes.inputs, (spikes.times // 5).astype(int)), 1)
    return raster, NAMES[spikes.labels]


def test_it_is_the_rule_softmax(three_classes):
    ours = TempotronClassifier(random_state=4).fit(three_classes)
    result = sp.train(Tempotron(), Softmax(), three_classes, seed=4)
    np.testing.assert_array_equal(ours.predict_proba(three_classes), result.response.probabilities)


def test_pipelines_searches_clones_and_pickles(counts, three_classes):
    x, y = counts
    pipeline = make_pipeline(FunctionTransformer(lambda a: a[:, :3]), TempotronClassifier("5 ms"))
    assert cross_val_score(pipeline, x, y, cv=3).mean() > 0.9
    assert cross_val_score(TempotronClassifier(), three_classes, y, cv=3).mean() > 0.9
    assert cross_val_score(TempotronClassifier("200 ms"), x.sum(axis=2), y, cv=3).mean() > 0.9
    grid = {"decay": [1e4, 0.1], "tau_m": [None, "30 ms"]}
    best = GridSearchCV(TempotronClassifier("5 ms"), grid, cv=3, scoring="neg_log_loss").fit(x, y)
    fitted = best.best_estimator_
    assert fitted.decay == 0.1 and fitted.classes_.tolist() == ["b", "k", "u"]
    expected = fitted.predict_proba(x)
    np.testing.assert_allclose(expected.sum(axis=1), 1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict_proba(x), expected)
    np.testing.assert_array_equal(clone(fitted).fit(x, y).predict_proba(x), expected)
    assert fitted.predict(0 * x[:1]).shape == (1,)


def test_mistakes(counts):
    (x, y), classifier = counts, TempotronClassifier()
    with pytest.raises(NotFittedError):
        classifier.predict(x)
    classifier.fit(x, y)
    for call, message in [
        (lambda: classifier.predict(x[:, :4]), "4 units over 40 ms, but the training had 5"),
        (lambda: classifier.predict(x[..., :9]), "5 units over 9 ms"),
        (lambda: classifier.fit(x - 0.5, y), "whole numbers from 0"),
        (lambda: classifier.fit(x * np.nan, y), "holds nan"),
        (lambda: classifier.fit(x[0, 0], y), r"as \(trial, unit, time\)"),
        (lambda: classifier.fit(x, y[1:]), "44 labels"),
        (lambda: classifier.fit(x, ["a"] * 45), "1 class"),
        (lambda: TempotronClassifier(bin_size=1).fit(x, y), "needs a unit"),
        (lambda: TempotronClassifier(decay=-1).fit(x, y), "TempotronClassifier.decay = -1"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            call()


def test_names_of_columns_and_labels_of_spikes_are_heeded(counts, three_classes):
    table, y = pd.DataFrame(counts[0].sum(axis=2), columns=list("abcde")), counts[1]
    with pytest.raises(sp.InputError, match="in the same order"):
        TempotronClassifier().fit(table, y).predict(table[list("bacde")])
    assert cross_val_score(TempotronClassifier(), three_classes, cv=3).mean() > 0.9
