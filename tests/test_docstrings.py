"""Every public function, class and method explains each argument, and what it returns."""

import functools
import inspect
import types
import typing

import docstring_parser
import pytest

import epinet
from epinet.control.builtin import BUILT_IN
from epinet.settings.docstrings import parameter_descriptions

# The engine makes these and hands them to controllers, so their arguments are nobody's concern;
# and a controller's arguments are those of its subclass.
NOT_CALLED = (epinet.Actions, epinet.Observation, epinet.Controller)


def public():
    for name in epinet.__all__:
        exported = getattr(epinet, name)
        yield pytest.param(exported, id=name)
        if inspect.isclass(exported):
            for member, value in inspect.getmembers(exported):
                kinds = property | functools.cached_property | types.FunctionType
                if member[0] != "_" and isinstance(value, kinds):
                    yield pytest.param(value, id=f"{name}.{member}")


def faults(thing):
    """What the docstring lacks. A method may inherit its docstring; nothing else may."""
    if isinstance(thing, functools.cached_property):
        thing = thing.func
        return [] if thing.__doc__ else ["no docstring"]
    text = inspect.getdoc(thing) if inspect.isfunction(thing) else thing.__doc__
    borrowed = typing.get_origin(thing) is not None and "__doc__" not in vars(thing)
    if not text or borrowed:
        return ["no docstring"]
    if not (inspect.isfunction(thing) or inspect.isclass(thing)) or thing in NOT_CALLED:
        return []
    signature = inspect.signature(thing)
    arguments = {name: p for name, p in signature.parameters.items() if name != "self"}
    described = {name for name, meaning in parameter_descriptions(thing).items() if meaning}
    found = [f"{name} is not described" for name in arguments.keys() - described]
    found += [f"{name} is no argument" for name in described - arguments.keys()]
    returns = docstring_parser.parse(text, docstring_parser.Style.NUMPYDOC).returns
    if inspect.isfunction(thing) and signature.return_annotation is not None and not returns:
        found.append("what it returns is not described")
    return found


@pytest.mark.parametrize("thing", list(public()))
def test_the_public_interface_is_documented(thing):
    assert faults(thing) == []


def test_the_check_finds_what_is_missing():
    def function(days, **options) -> int:
        """Do something.

        Parameters
        ----------
        weeks
            How long.
        """

    assert set(faults(function)) == {
        "days is not described",
        "options is not described",
        "weeks is no argument",
        "what it returns is not described",
    }
    assert faults(typing.Annotated[float, "unexplained"]) == ["no docstring"]


def test_list_shows_the_meaning_of_each_built_in_setting():
    listed = " ".join(epinet.catalogue().split())
    assert "min_days: 8 Days for which the first decision" in listed
    for cls in BUILT_IN.values():
        assert all(meaning in listed for meaning in parameter_descriptions(cls).values())
