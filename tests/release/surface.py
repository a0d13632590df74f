"""What the installed `hil` offers, found through its public names alone.

An offer maps each subject, such as `hil.run` or `hil runs list`, to a list of facts about it. A
fact that starts with "needs " is a demand on the caller: it may go, but no new one may come. Any
other fact may come, but never go.
"""

import contextlib
import functools
import inspect
import pkgutil
import re
import typing
from pathlib import Path
from unittest import mock

import pydantic
import tomli_w
import typer

import hil
from hil.cli import main

# Users make these themselves. The other classes they only receive, so those may gain fields.
CONSTRUCTED = {"Control", "Duty", "Measured", "Reading", "SerialLine", "Setting", "Tracked"}
CONSTRUCTED |= {"VisaLine", "Warned"}

# Objects that the API hands out, whose classes have no public name: the way to each from `hil`.
HANDED_OUT = (
    "add_note.return",
    "export_run.return",
    "list_runs.return",
    "list_runs.return.header",
    "list_runs.return.provenance",
    "load_campaign.return",
    "load_campaign.return.points",
    "campaign_status.return.points",
    "manual_run.return",
    "refit_channel.return",
    "replay_run.return",
    "run_study.on_progress",
    "Trial.start",
    "Trial.tx_controls",
)


def losses(released, present):
    """A sentence for each way in which `present` would break a user of `released`."""
    lost = []
    for subject, facts in released.items():
        if subject not in present:
            lost.append(f"{subject} is gone")
            continue
        before, now = set(facts), set(present[subject])
        lost += [f"{subject} has lost: {f}" for f in before - now if not f.startswith("needs ")]
        lost += [f"{subject} now {f}" for f in now - before if f.startswith("needs ")]
    return sorted(lost)


def python_offer():
    offer = {"hil": sorted([*hil.__all__, *filter(vars(hil).__contains__, ["__version__"])])}
    for name in hil.__all__:
        offer |= describe(f"hil.{name}", getattr(hil, name))
    for way in HANDED_OUT:
        first, *steps = way.split(".")
        with contextlib.suppress(AttributeError, KeyError):
            found = getattr(hil, first)
            for step in steps:
                found = _class_within(_annotation(found, step))
            offer |= describe(f"hil.{way}", found, constructed=False)
    return offer


def import_offer(paths):
    """The same for dotted paths, such as `drivers.visa_line.VisaLine`."""
    offer = {}
    for path in paths:
        if path not in offer:  # A method has come with its class.
            with contextlib.suppress(ImportError, AttributeError):
                offer |= describe(path, pkgutil.resolve_name(path))
    return offer


def _annotation(owner, name):
    if not inspect.isclass(owner):
        return inspect.get_annotations(inspect.unwrap(owner), eval_str=True)[name]
    if isinstance(member := getattr(owner, name, None), property):
        return _annotation(member.fget, "return")
    if isinstance(member, functools.cached_property):
        return _annotation(member.func, "return")
    return typing.get_type_hints(owner)[name]


def _class_within(annotation):
    """`Point` from `tuple[Point, ...]` or from `Callable[[Point], None] | None`."""
    while inner := annotation if isinstance(annotation, list) else typing.get_args(annotation):
        annotation = inner[0]
    return annotation


def describe(subject, thing, constructed=None):
    if inspect.isfunction(thing):
        return {subject: _parameters(inspect.signature(thing).parameters.values())}
    if not inspect.isclass(thing):
        kinds = [kind.__name__ for kind in typing.get_args(thing)]
        return {subject: [f"includes {kind}" for kind in kinds if kind in hil.__all__]}
    ours = [
        base
        for base in thing.__mro__
        if base.__module__.split(".")[0] not in ("builtins", "typing", "abc", "pydantic")
    ]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    names = sorted(name for name in names if not name.startswith(("_", "model_")))
    offer = {subject: [f"has {name}" for name in names]}
    if issubclass(thing, BaseException):
        offer[subject] += [f"is caught as {base.__name__}" for base in thing.__mro__[1:-2]]
    if thing.__name__ in CONSTRUCTED if constructed is None else constructed:
        offer[subject] += _parameters(inspect.signature(thing).parameters.values())
    if typing.Protocol in thing.__bases__:
        # A user's driver would not have a method that was added later.
        offer[subject] += [f"needs {name}" for name in names]
    for name in names:
        if inspect.isfunction(method := inspect.getattr_static(thing, name, None)):
            _, *parameters = inspect.signature(method).parameters.values()
            offer[f"{subject}.{name}"] = _parameters(parameters)
    return offer


def _parameters(parameters):
    facts = []
    for position, parameter in enumerate(parameters):
        name, kind = parameter.name, parameter.kind
        if kind is parameter.VAR_POSITIONAL:
            facts.append(f"takes any number from position {position}")
        elif kind is parameter.VAR_KEYWORD:
            facts.append("takes any keyword")
        else:
            if kind is not parameter.KEYWORD_ONLY:
                facts.append(f"takes {name} at position {position}")
            if kind is not parameter.POSITIONAL_ONLY:
                facts.append(f"takes {name} by name")
            if parameter.default is parameter.empty:
                facts.append(f"needs {name}")
    return facts


def command_offer():
    """Every command, with its options and arguments. An argument is known by its position."""
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True) as call,
        contextlib.suppress(SystemExit),
    ):
        main(["--help"])
    return dict(_commands("hil", typer.main.get_command(call.call_args.args[0])))


def _commands(subject, command):
    facts, position = [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            names, position = [f"argument {position}"], position + 1
            facts += names
        else:
            names = sorted([*parameter.opts, *parameter.secondary_opts])
            facts += [name if parameter.is_flag else f"{name} VALUE" for name in names]
        if parameter.multiple or parameter.nargs == -1:
            facts += [f"repeats {name}" for name in names]
        if parameter.required:
            facts.append(f"needs {names[0]}")
    yield subject, facts
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{subject} {name}", inner)


def json_keys(value, prefix=""):
    """Every key at any depth, as in `runs[].run_id`."""
    if isinstance(value, list):
        return sorted({key for item in value for key in json_keys(item, f"{prefix}[]")})
    if not isinstance(value, dict):
        return []
    paths = {f"{prefix}.{name}".lstrip("."): inner for name, inner in value.items()}
    return sorted({key for path, inner in paths.items() for key in [path, *json_keys(inner, path)]})


class FileKeys:
    """Asks the readers of bench, campaign and study files which keys they know.

    A table is named as in "bench tx[]" or "bench instruments.pluto", where each instrument is
    named after its driver. A key is given a value that suits none, and is known unless the reader
    complains as it does of a made-up key. So every file is refused, and nothing is ever run.
    """

    DRIVERS: typing.ClassVar = {
        "pluto": {"uri": "ip:127.0.0.1"},
        "numato": {"port": "absent"},
        "shift-register": {"port": "absent"},
        "scpi": {"resource": "ASRLabsent::INSTR"},
        "ad5370": {"port": "absent", "reference": "3 V"},
        "scpi-generator": {"resource": "ASRLabsent::INSTR", "full_power": "0 dBm"},
        "sim": {},
    }
    _MADE_UP = "qqqq"

    def __init__(self, folder):
        self._folder = Path(folder)

    def offer(self, candidates):
        """Those of each table's `candidates` that are known."""
        return {
            table: [key for key in keys if refusal not in self._complaint(table, key)]
            for table, keys in candidates.items()
            if (refusal := self._refusal(table))
        }

    def discover(self):
        """The whole offer, found by trying the fields of every pydantic model in every table."""
        waiting = ["bench", "campaign", "study", "study sweep"]
        waiting += [f"bench instruments.{driver}" for driver in self.DRIVERS]
        for table in waiting:
            self._refusal(table)  # This imports its models.
        models, offer = [pydantic.BaseModel], {}
        for model in models:
            models += model.__subclasses__()
        names = sorted({name for model in models[1:] for name in model.model_fields})
        for table in waiting:
            offer |= self.offer({table: names})
            for key in offer[table]:
                inner = f"{table}{'.' if ' ' in table else ' '}{key}"
                tables = [t for t in (inner, f"{inner}[]") if self._refusal(t)]
                waiting += [t for t in tables[:1] if t not in waiting]
        return {table: keys for table, keys in sorted(offer.items()) if keys}

    def _refusal(self, table):
        """The words in which this table refuses an unknown key, or None if it is no table."""
        found = re.search(rf"\b{self._MADE_UP}: ([^;:]+)", self._complaint(table, self._MADE_UP))
        return found and found[1]

    def _complaint(self, table, key):
        kind, _, way = table.partition(" ")
        read, content = self._smallest(kind)
        inner = content
        for step in filter(None, way.split(".")):
            if step.endswith("[]"):
                inner = inner.setdefault(step[:-2], [{}])
                inner = inner[0] if isinstance(inner, list) else None
            elif inner is content.get("instruments"):
                inner = inner.setdefault(step, {"driver": step, **self.DRIVERS[step]})
            else:
                inner = inner.setdefault(step, {})
            if not isinstance(inner, dict):
                return ""
        inner[key] = [[[{}]]]
        path = self._folder / f"{kind}.toml"
        path.write_text(tomli_w.dumps(content), encoding="utf-8")
        try:
            read(path)
        except hil.InputError as error:
            return str(error)
        return ""

    def _smallest(self, kind):
        if kind == "campaign":
            return hil.load_campaign, {"bench": "absent.toml"}
        if kind == "study":
            content = {"channels": 2, "variant": [{"label": "only"}], "baseline": "absent"}
            return lambda path: hil.run_study(path, store=self._folder, workers=1), content
        return hil.load_bench, {
            "frequency": "2.4 GHz",
            "instruments": {"radio": {"driver": "sim"}, "meter": {"driver": "sim"}},
            "tx": [{"radio": "radio"}],
            "rx": [{"meter": "meter"}],
        }
