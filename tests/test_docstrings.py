"""The public API is documented, and the examples in its docstrings are run."""

import doctest
import importlib
import pkgutil

import pytest

PACKAGES = ("perish_env", "perish_baselines", "perish_train")


def modules_with_examples():
    for package in map(importlib.import_module, PACKAGES):
        inside = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        for name in (package.__name__, *(each.name for each in inside)):
            with open(importlib.util.find_spec(name).origin, encoding="utf-8") as source:
                if ">>> " in source.read():
                    yield name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert result.attempted > 0
    assert result.failed == 0
