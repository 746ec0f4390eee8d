"""Rules of the source that the import linter cannot state."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("perish_env", "baselines/perish_baselines", "train/perish_train")
TREES = {
    path.relative_to(ROOT): ast.parse(path.read_text("utf-8"))
    for folder in FOLDERS
    for path in sorted((ROOT / folder).rglob("*.py"))
}
# These are imported whole, and only by those who need them.
OFFERED_MODULES = {
    "benchmark": ("inspection", "suite", "testbeds", "workers"),
    "core": ("private_names", "restoring", "user_code", "wrappers"),
    "history": ("backtest", "pictures"),
    "reporting": ("budgets", "drawing", "pictures", "reports"),
}
PUBLIC = [
    pytest.param(getattr(package, name), id=name)
    for package in (importlib.import_module(Path(folder).name) for folder in FOLDERS)
    for name in package.__all__
]


def nodes(kind):
    for path, tree in TREES.items():
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def imported_by(path):
    imports = [node for node in TREES[path].body if isinstance(node, ast.ImportFrom)]
    return {alias.name for node in imports for alias in node.names}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_underscore_name_is_imported():
    found = [
        (path, alias.name)
        for path, node in nodes(ast.ImportFrom)
        for alias in node.names
        if is_private(alias.name)
    ]
    assert not found, found


def test_no_underscore_attribute_is_read_from_another_module():
    named_tuples = {"_replace", "_asdict", "_fields", "_make"}
    defined = {path: set() for path in TREES}
    for path, node in nodes(ast.Attribute | ast.Name | ast.FunctionDef):
        if isinstance(node, ast.FunctionDef) or isinstance(node.ctx, ast.Store):
            defined[path].add(getattr(node, "attr", getattr(node, "id", getattr(node, "name", ""))))
    ours = set().union(*defined.values()) - named_tuples
    found = [
        (path, node.attr)
        for path, node in nodes(ast.Attribute)
        if is_private(node.attr) and node.attr in ours - defined[path]
        if ast.unparse(node.value) != "self"  # a subclass may use its base's
    ]
    assert not found, found


def test_a_layer_is_imported_only_through_what_it_offers():
    found = []
    for path, node in nodes(ast.ImportFrom):
        package, *inside = (node.module or "").split(".")
        if package != "perish_baselines" or not inside or path.parts[2:3] == (inside[0],):
            continue
        layer = f"{package}.{inside[0]}"
        offered = imported_by(Path("baselines", package, inside[0], "__init__.py"))
        offered |= set(OFFERED_MODULES.get(inside[0], ()))
        names = inside[1:2] or [alias.name for alias in node.names]
        found += [(path, layer, name) for name in names if name not in offered]
    assert not found, found


def test_each_refusal_has_its_type_a_cause_and_a_fix():
    calls = [(path, node) for path, node in nodes(ast.Call) if isinstance(node.func, ast.Name)]
    found = [
        (path, node.lineno)
        for path, node in calls
        if node.func.id == "ValueError"
        or (node.func.id in ("PerishError", "NotApplicable") and len(node.args) != 2)
    ]
    assert not found, found


@pytest.mark.parametrize("thing", PUBLIC)
def test_each_public_name_documents_its_arguments_and_has_an_example(thing):
    text = inspect.getdoc(thing)
    assert ">>> " in text
    parameters = inspect.signature(thing).parameters
    described = set(re.findall(r"^ {4}([\w*, ]+):", text, re.M))  # under Args or Attributes
    described = {name.strip("* ") for names in described for name in names.split(",")}
    assert [name for name in parameters if not is_private(name) and name not in described] == []
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert "Returns:" in text


@pytest.mark.parametrize("thing", PUBLIC)
def test_each_public_signature_can_be_read(thing):
    for parameter in inspect.signature(thing).parameters.values():
        assert len(str(parameter)) <= 160, parameter
