"""The help of the public functions."""

import doctest
import inspect

import pytest

import napari_tvdeblur as tv
from napari_tvdeblur._docstrings import described_parameters

PUBLIC = [getattr(module, name) for module in (tv, tv.psf) for name in module.__all__]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))


@pytest.mark.parametrize("function", [*FUNCTIONS, tv.Blur.at, tv.Report.save, tv.psf.FittedPupil.psf])
def test_every_parameter_and_the_result_are_described(function):
    signature = inspect.signature(function)
    assert list(described_parameters(function)) == [name for name in signature.parameters if name != "self"]
    result = signature.return_annotation
    assert result.__name__ in inspect.getdoc(function).partition("Returns\n-------\n")[2].splitlines()[0]
    assert result in PUBLIC or not result.__module__.startswith(tv.__name__)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_example_runs(function):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {}, function.__name__, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
