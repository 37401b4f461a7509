import functools
import importlib.util
import sys

import pytest

from rcsd_planners.sweeps.sources import source_hash

SCRIPT = """
import functools

WIDTH = 64
CONFIG = {"rate": 0.1}
CONFIG["clip"] = 0.2
losses = []


class Network:
    def layers(self):
        return [WIDTH for _ in range(2)]


def loss():
    return CONFIG["rate"] + 1000


def unused():
    return 2000


def plain(model, depth=3):
    seeds = Network()
    losses.append(loss())
    return seeds


def make(depth):
    return lambda model: plain(model, depth)


@functools.cache
def decorated(model):
    return plain(model)


class Method:
    def __init__(self, depth):
        self.depth = depth

    def __call__(self, model):
        return plain(model, self.depth)


made = make(depth=5)
partial = functools.partial(plain, depth=5)
if True:
    instance = Method(depth=5)
    method = instance.__call__
    seeds = range(10)
"""
PRODUCTS = ["made", "partial", "instance", "method"]
PLUGINS = ["plain", "decorated", "Method", *PRODUCTS]


@pytest.fixture
def load(write, tmp_path, monkeypatch):
    def plugin_of(name, text=SCRIPT):
        path = write(f"script_{len(list(tmp_path.glob('*.py')))}.py", text)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, path.stem, module)
        spec.loader.exec_module(module)
        return getattr(module, name)

    return plugin_of


@pytest.mark.parametrize("name", PLUGINS)
def test_an_edit_counts_only_if_the_plugin_uses_it(name, load):
    def is_seen(old):
        assert old in SCRIPT
        return source_hash(load(name, SCRIPT.replace(old, f"{old} + 1"))) != source_hash(load(name))

    assert all(map(is_seen, ["WIDTH = 64", '"rate": 0.1', '["clip"] = 0.2', "range(2", "+ 1000", "depth=3"]))
    assert not any(map(is_seen, ["return 2000", "range(10"]))
    assert is_seen("depth=5") == (name in PRODUCTS)


def test_a_plugins_own_log_is_no_edit(load):
    plugin = load("plain")
    before = source_hash(plugin)
    plugin(None)
    assert source_hash(plugin) == before


def test_the_arguments_of_a_partial_count(load):
    plain = load("plain")
    first, again, other = (source_hash(functools.partial(plain, object(), depth=depth)) for depth in (1, 1, 2))
    assert first == again != other


def test_a_function_without_a_file_is_known_by_its_code():
    first, again, other = (source_hash(eval(f"lambda model: {depth}")) for depth in (1, 1, 2))
    assert first == again != other
