"""Each public name is in the manual, with its defaults, See Also and an example."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import geomstats_covpath as cp
from geomstats_covpath import visualization

PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in [
        ("", cp),
        ("datasets.", cp.datasets),
        ("visualization.", visualization),
    ]
    for name in module.__all__
}


def section(thing, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(thing) or "", re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def entries(text):
    """Return what follows the colon, for each name that a section describes."""
    lines = re.findall(r"^(\S.*?)(?: : (.*))?$", text.replace("\\\n", ""), re.MULTILINE)
    return {
        name.lstrip("*"): rest for names, rest in lines for name in names.split(", ")
    }


def arguments(thing):
    """Return the parameters that a user passes. A result's fields are none."""
    is_class = inspect.isclass(thing)
    if is_class and not section(thing, "Parameters"):
        return []
    parameters = inspect.signature(thing).parameters.values()
    return [each for each in parameters if each.name not in ("self", "cls")]


def methods(thing):
    return {
        name: method
        for name, method in inspect.getmembers(thing, inspect.isfunction)
        if method.__module__.startswith(cp.__name__) and not name.startswith("_")
    }


def misdescribed(thing):
    """Yield each parameter that the docstring lacks, or whose default it gets wrong."""
    described = entries(section(thing, "Parameters"))
    for parameter in arguments(thing):
        text, default = described.get(parameter.name), parameter.default
        if text is None:
            yield parameter.name
        elif stated := re.search(r"default=(.+)", text):
            if ast.literal_eval(stated[1]) != default:
                yield parameter.name
        # geomstats' signatures give a base point the default None, which is refused.
        elif default is not parameter.empty and parameter.name != "base_point":
            is_long = default is None or isinstance(default, tuple)
            if not (is_long and "optional" in text):
                yield parameter.name


def test_every_name_has_an_example():
    parser = doctest.DocTestParser()
    assert not [
        name
        for name, thing in PUBLIC.items()
        if not parser.get_examples(section(thing, "Examples"))
    ]


def test_every_name_points_to_others_that_exist():
    faults = []
    for name, thing in PUBLIC.items():
        targets = entries(section(thing, "See Also"))
        known = {name.rpartition(".")[2] for name in PUBLIC} | set(dir(thing))
        if not targets:
            faults.append(name)
        for target in targets:
            package, _, last = target.rpartition(".")
            is_foreign = package.split(".")[0] in ("geomstats", "scipy", "sklearn")
            if not is_foreign and known.isdisjoint([last, package.rpartition(".")[2]]):
                faults.append(f"{name}: {target}")
    assert not faults


def test_every_parameter_is_described_with_its_default():
    callables = dict(PUBLIC)
    for name, thing in PUBLIC.items():
        if inspect.isclass(thing):
            callables |= {f"{name}.{key}": each for key, each in methods(thing).items()}
    assert not [
        f"{name}({parameter})"
        for name, thing in callables.items()
        for parameter in misdescribed(thing)
    ]


def test_a_wrong_or_missing_default_is_noticed():
    def function(right=1, wrong=2, silent=3, absent=4):
        """Do nothing.

        Parameters
        ----------
        right, wrong : int, default=1
        silent : int
        """

    assert list(misdescribed(function)) == ["wrong", "silent", "absent"]


def test_the_reference_lists_exactly_these_names():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)) == set(PUBLIC)
