"""What has been released must keep working: public names, their arguments, their modules and the config keys.

`stored/interface.json` is the record. Adding to the interface needs no change to it. At a release, run
`python tests/test_interface.py` to pin the additions too; it refuses if anything pinned is broken.

A line of the record is a name and what is promised of it:

    "module"    where it imports from: each module that has defined it in a release
    "call"      its arguments in order, as in a `def`, with `=` after those that are optional
    "fields"    the fields of a named tuple, which programs unpack
    "keys"      the dotted keys of a config file

A property, a field or an attribute has an empty entry: it must exist.
"""

import ast
import inspect
import json
import os
from importlib import import_module, resources
from inspect import Parameter
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

import ptlearn

RECORD = Path(__file__).parent / "stored/interface.json"
PROTOCOLS = ("__call__", "__len__", "__iter__", "__getitem__")
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def write_call(function, bound=False):
    """The arguments as text, such as "data, folds=, *, seed=". `bound` leaves out `self`."""
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    bare = [Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...) for p in parameters]
    return str(inspect.Signature(bare))[1:-1].replace("=Ellipsis", "=")


def read_call(text):
    return inspect.signature(eval(f"lambda {text.replace('=', '=None')}: None")).parameters


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "ptlearn"


def public_objects(module=ptlearn, prefix=""):
    """Each (dotted name, object) of `__all__`, and of the `__all__` of the modules in it."""
    for name in module.__all__:
        thing = getattr(module, name)
        yield prefix + name, thing
        if inspect.ismodule(thing):
            yield from public_objects(thing, f"{prefix}{name}.")


def instance_attributes(cls):
    """The names that a class's own code assigns to as `self.name`."""
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def describe_members(cls):
    """The public members that ptlearn gives a class, inherited ones included."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base), *instance_attributes(base)}
    for name in sorted(names):
        if name.startswith("_") and name not in PROTOCOLS:
            continue
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, classmethod | staticmethod):
            yield name, {"call": write_call(getattr(cls, name))}
        elif inspect.isfunction(member):
            yield name, {"call": write_call(member, bound=True)}
        else:
            yield name, {}


def describe(name, thing):
    """The record's lines for one public object."""
    if inspect.ismodule(thing):
        return {name: {}}
    entry = {"module": [thing.__module__]}
    if not inspect.isclass(thing):
        return {name: entry | {"call": write_call(thing)}}
    if issubclass(thing, tuple):
        entry |= {"call": write_call(thing), "fields": list(thing._fields)}
    elif is_ours(thing.__init__):
        entry["call"] = write_call(thing.__init__, bound=True)
    elif not issubclass(thing, Exception):
        entry["call"] = ""
    return {name: entry} | {f"{name}.{member}": promise for member, promise in describe_members(thing)}


def config_keys(settings, prefix=""):
    for key, value in settings.items():
        if key == "defaults":  # a list of files, and of the groups that the command line can set
            groups = [group for each in value if isinstance(each, dict) for group in each]
            yield from (f"defaults.{group.split()[-1]}" for group in groups)
        else:
            yield prefix + key
            if isinstance(value, dict):
                yield from config_keys(value, f"{prefix}{key}.")


def describe_configs(folder, prefix="configs"):
    for path in folder.iterdir():
        if path.is_dir():
            yield from describe_configs(path, f"{prefix}/{path.name}")
        elif path.name.endswith(".yaml"):
            settings = yaml.safe_load(path.read_text(encoding="utf-8")) or {}
            yield f"{prefix}/{path.name}", {"keys": sorted(config_keys(settings))}


def present_interface():
    interface = dict(describe_configs(resources.files("ptlearn.configs")))
    for name, thing in public_objects():
        interface |= describe(name, thing)
    return interface


def broken_calls(old, new):
    """The ways in which a call that suits the `old` arguments could fail, or change meaning, with the `new`."""
    old, new = read_call(old), read_call(new)
    for position, (name, was) in enumerate(old.items()):
        if was.kind in VARIADIC:
            if not any(now.kind == was.kind for now in new.values()):
                yield f"{was} is gone"
        elif name not in new:
            yield f"{name} is gone"
        elif new[name].kind not in (was.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} is now {new[name].kind.description}"
        elif was.kind in POSITIONAL and list(new).index(name) != position:
            yield f"{name} has moved"
    for name, now in new.items():
        was_required = name in old and old[name].default is Parameter.empty
        if now.default is Parameter.empty and now.kind not in VARIADIC and not was_required:
            yield f"{name} is newly required"


def breaks(pinned, present):
    """Each promise of `pinned` that `present` does not keep."""
    found = []
    for name, old in pinned.items():
        if name not in present:
            found.append(f"{name} is gone")
            continue
        new = present[name]
        if "call" in old and "call" in new:
            found += [f"{name}: {problem}" for problem in broken_calls(old["call"], new["call"])]
        elif "call" in old:
            found.append(f"{name} can no longer be called")
        elif not old and "call" in new:
            found.append(f"{name} must now be called")
        if "fields" in old and old["fields"] != new.get("fields"):
            found.append(f"{name} no longer unpacks as {old['fields']}")
        found += [f"{name}: {key} is gone" for key in old.get("keys", []) if key not in new["keys"]]
    return found


def extended(pinned, present):
    """`present`, with the modules that its names had in earlier releases."""
    if problems := breaks(pinned, present):
        raise SystemExit("\n".join(["The record is unchanged, because the interface no longer keeps it:", *problems]))
    record = {}
    for name, entry in sorted(present.items()):
        modules = {*pinned.get(name, {}).get("module", []), *entry.get("module", [])}
        record[name] = entry | {"module": sorted(modules)} if modules else entry
    return record


@pytest.fixture(scope="module")
def pinned():
    return json.loads(RECORD.read_text())


def test_the_released_interface_is_kept(pinned):
    assert breaks(pinned, present_interface()) == []


def test_each_name_imports_from_where_it_was_released(pinned):
    objects = dict(public_objects())
    for name, entry in pinned.items():
        for module in entry.get("module", []):
            assert getattr(import_module(module), name.rpartition(".")[2], None) is objects[name], (name, module)


FRESH = """
import os, sys
from operator import attrgetter
import numpy, pandas, torch  # only so that each fork need not import them again
for name in sys.argv[1:]:
    if not os.fork():
        import ptlearn
        attrgetter(name)(ptlearn)
        os._exit(0)
    if os.wait()[1]:
        print(name)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_each_public_name_works_with_nothing_else_imported(python):
    names = [*ptlearn.__all__, "solvers.Adam", "nn.MLPQ", "envs.Toy"]
    assert python("-c", FRESH, *names, "no_such_name").stdout.split() == ["no_such_name"]


def test_every_moved_module_imports():
    for old, homes in import_module("ptlearn.moved").HOMES.items():
        module = import_module(f"ptlearn.{old}")
        for home in homes:
            defined = vars(import_module(f"ptlearn.{home}"))
            assert [name for name in defined if not name.startswith("_") and not hasattr(module, name)] == [], old


@pytest.mark.parametrize(
    ("changed", "problems"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a, b=1, d=3, *, c=2: None, []),
        (lambda a, b=1, *, d=3, c=2, **more: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, *, c=2: None, ["b is gone"]),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda b=1, a=0, *, c=2: None, ["a has moved", "b has moved"]),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b, *, c=2: None, ["b is newly required"]),
        (lambda a, b=1, *, c=2, d: None, ["d is newly required"]),
        (lambda a, *, b=1, c=2: None, ["b is now keyword-only"]),
        (lambda a, /, b=1, *, c=2: None, ["a is now positional-only"]),
    ],
)
def test_control_arguments_may_only_be_added(changed, problems):
    released = describe("f", lambda a, b=1, *, c=2: None)
    assert breaks(released, describe("f", changed)) == [f"f: {problem}" for problem in problems]


def test_control_the_loss_of_any_name_or_key_is_noticed(pinned):
    for name, entry in pinned.items():
        without = {other: pinned[other] for other in pinned if other != name}
        assert breaks({name: entry}, without) == [f"{name} is gone"]
        for key in entry.get("keys", []):
            fewer = {"keys": [other for other in entry["keys"] if other != key]}
            assert breaks({name: entry}, {name: fewer}) == [f"{name}: {key} is gone"]


def test_control_names_and_keys_may_be_added():
    assert breaks({"a.yaml": {"keys": ["x"]}}, {"a.yaml": {"keys": ["x", "y"]}, "new": {"call": "a"}}) == []


def test_control_a_member_keeps_its_nature():
    method, attribute = {"A.x": {"call": ""}}, {"A.x": {}}
    assert breaks(method, attribute) == ["A.x can no longer be called"]
    assert breaks(attribute, method) == ["A.x must now be called"]


def test_control_a_named_tuple_cannot_grow():
    class Pair(NamedTuple):
        a: int
        b: int

    class Triple(NamedTuple):
        a: int
        b: int
        c: int = 0

    assert breaks(describe("T", Pair), describe("T", Triple)) == ["T no longer unpacks as ['a', 'b']"]


def test_extending_the_record_drops_nothing():
    released = {"f": {"module": ["old"], "call": "a"}}
    present = {"f": {"module": ["new"], "call": "a, b="}, "g": {}}
    assert extended(released, present) == {"f": {"module": ["new", "old"], "call": "a, b="}, "g": {}}
    with pytest.raises(SystemExit, match="f is gone"):
        extended(released, {"g": {}})


if __name__ == "__main__":
    record = extended(json.loads(RECORD.read_text()), present_interface())
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"Pinned {len(record)} names of {Path(ptlearn.__file__).parent}.")
