"""What `help` shows: every parameter is explained, and every example gives what it says."""

import doctest
import enum
import inspect
import pydoc
import re
from typing import Literal

import pydantic
import pytest

import spikeplast as sp
from spikeplast import registry, theory
from spikeplast.estimators import TempotronClassifier
from spikeplast.models import Tempotron
from spikeplast.parameters import Positive
from spikeplast.plugins import Gradient
from spikeplast.theory import extremes, tempotron

FUNCTIONS = [
    *(each for name in sp.__all__ if inspect.isfunction(each := getattr(sp, name))),
    *(each for name in theory.__all__ if inspect.isfunction(each := getattr(theory, name))),
    *(
        function
        for module in (extremes, tempotron)
        for name, function in vars(module).items()
        if name[0] != "_" and getattr(function, "__module__", "") == module.__name__
    ),
    sp.Spikes.from_events,
    sp.Spikes.windowed,
    sp.Patterns.from_array,
    TempotronClassifier,
]


def documented(item):
    section = inspect.getdoc(item).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return re.findall(r"\w+", " ".join(re.findall(r"^\*{0,2}\w[^:\n]*", section, re.M)))


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_functions_explain_their_parameters_and_their_examples_hold(function, cli):
    names = set(inspect.signature(function).parameters) - {"self"}
    assert set(documented(function)) == names
    text = inspect.getdoc(function)
    assert "References\n---" in text
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 and failed == 0


@pytest.mark.parametrize("kind", ["model", "rule", "measure"])
def test_components_have_a_signature_and_a_meaning_for_each_field(kind):
    for cls in registry.catalogue(kind)[0].values():
        assert documented(cls) == list(inspect.signature(cls).parameters) == list(cls.model_fields)
        assert all(field.description for field in cls.model_fields.values()), cls


def test_help_leads_with_the_parameters_and_leaves_pydantic_out():
    Tempotron()
    text = pydoc.plain(pydoc.render_doc(Tempotron))
    assert Tempotron.model_fields["tau_m"].description[:30] in "".join(text.splitlines(True)[:45])
    assert "model_dump" not in text and len(text.splitlines()) < 250


def test_a_rule_of_ones_own_is_described_too():
    class Capped(Gradient):
        """Stop at a cap."""

        cap: Positive = 2.0
        """The largest weight."""

    assert "cap : float, > 0, default 2.0\n    The largest weight." in Capped.__doc__
    assert inspect.signature(Capped).parameters["cap"].default == 2.0


def test_any_field_that_pydantic_takes_can_be_declared():
    Shape = enum.Enum("Shape", "round flat")

    class Unusual(Gradient):
        """Declare fields in other ways."""

        cap: pydantic.confloat(gt=0) = 2.0
        floor: float = pydantic.Field(default_factory=lambda: defined_later)
        shape: Literal[Shape.round] = Shape.round
        pairs: dict = pydantic.Field({(0, 1): 0.5})

    defined_later = -1.0
    assert "cap : float, > 0, default 2.0\nfloor : float, optional" in Unusual.__doc__
    assert Unusual().floor == -1
