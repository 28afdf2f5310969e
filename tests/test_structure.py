"""Imports flow one way, and only what is meant to be public is."""

import ast
import pkgutil

import pytest

import bayescorr as bc
from bayescorr._engine.cache import COMPILED
from tests.cases import ROOT

# A module may import from its own layer and from earlier ones.
LAYERS = """
    _version _limits _text _errors _options _process _progress _tables _engine _families _design _problem _priors _spec
    _display _mle _bootstrap _bayes _results _model _io _power _report datasets regcorr _cli __init__ __main__
""".split()  # noqa: SIM905
MODULES = sorted(path.relative_to(ROOT / "bayescorr") for path in (ROOT / "bayescorr").rglob("*.py"))


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports(module):
    tree, layer = ast.parse((ROOT / "bayescorr" / module).read_text()), module.parts[0].removesuffix(".py")
    used = {name[1] for name in imported(tree.body) if name[0] == "bayescorr"}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert layer == "_bayes" or not {name[0] for name in imported(ast.walk(tree))} & {"pymc", "arviz", "nutpie"}


def test_the_public_surface():
    assert {m.name for m in pkgutil.iter_modules(bc.__path__) if m.name[0] != "_"} == {"datasets", "regcorr"}
    assert all(getattr(bc, name).__doc__ for name in bc.__all__)


def test_the_cache_is_keyed_on_all_compiled_code_and_what_it_imports():
    outside = {"_errors", "_options"}  # compiled code takes nothing from these
    for module in MODULES:
        names = list(imported(ast.parse((ROOT / "bayescorr" / module).read_text()).body))
        if any(name[0] == "numba" or name[-1] in ("entry", "compiled", "inline", "summing") for name in names):
            assert module.parts[0] in COMPILED
            assert {name[1] for name in names if name[0] == "bayescorr"} <= {*COMPILED, *outside}, module
