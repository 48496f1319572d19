"""Find plugins through entry points, and build them from the arguments that they name.

The built-ins are registered in seqdesign's own ``pyproject.toml``, like anyone else's. A plugin
is imported only when it is asked for, so a broken one fails only the study that wants it.
"""

import inspect
import re
import sys
import tomllib
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from seqdesign._errors import InputError, PluginError, quoted, unknown

GROUPS = {
    "goal": "seqdesign.goals",
    "criterion": "seqdesign.criteria",
    "model": "seqdesign.models",
    "likelihood": "seqdesign.likelihoods",
    "design": "seqdesign.designs",
    "problem": "seqdesign.problems",
    "simulator": "seqdesign.simulators",
}
_VARIADIC = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


@lru_cache(maxsize=1)
def _scan(search_path: tuple[str, ...]) -> dict[str, Any]:
    # Reading every package's metadata costs more than a step of a study.
    found = entry_points()
    return {kind: found.select(group=group) for kind, group in GROUPS.items()}


def entries(kind: str) -> list[EntryPoint]:
    """Every registered plugin of one kind, by name, without importing any."""
    return sorted(_scan(tuple(sys.path))[kind], key=lambda entry: entry.name)


def is_registered(kind: str, name: str) -> bool:
    """Whether a plugin of this kind and name is installed, even since the last look."""
    if all(entry.name != name for entry in entries(kind)):
        _scan.cache_clear()
    return any(entry.name == name for entry in entries(kind))


def package_of(entry: EntryPoint) -> str:
    """The name of the distribution that registered ``entry``."""
    return entry.dist.name if entry.dist else entry.module


def load(kind: str, name: str) -> Any:
    """Import the plugin of this kind and name."""
    if not is_registered(kind, name):
        raise InputError(unknown(kind, name, {entry.name for entry in entries(kind)}))
    found = [entry for entry in entries(kind) if entry.name == name]
    if len(found) > 1:
        raise PluginError(
            f'The {kind} "{name}" is registered by more than one package: '
            f"{quoted(sorted(map(package_of, found)))}. Uninstall one, or rename its entry point."
        )
    try:
        return found[0].load()
    except Exception as error:
        raise PluginError(
            f'The {kind} "{name}" of the package "{package_of(found[0])}" does not load: '
            f"{type(error).__name__}: {error}. Mend or reinstall that package."
        ) from error


def summary(kind: str, name: str) -> str:
    """The first line of a plugin's docstring, or why it does not load."""
    try:
        return (load(kind, name).__doc__ or "").strip().partition("\n")[0].replace("``", "")
    except PluginError as error:
        return f"BROKEN: {error}"


def _quoted(found: re.Match[str]) -> str:
    return found[1] or f'="{found[2]}"'


def with_options(text: str) -> tuple[str, dict[str, Any]]:
    """Read ``name:option=value,...``, whose values are TOML, or plain words."""
    name, _, options = text.partition(":")
    options = re.sub(
        r"""("[^"]*"|'[^']*')|=(?!true|false|inf|nan)([a-z][a-z0-9-]*)(?=,|$)""", _quoted, options
    )
    try:
        return name, tomllib.loads(f"options = {{{options}}}")["options"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f'The options in "{text}" cannot be read. Write them as name:alpha=1,kind="linear".'
        ) from None


class PluginSpec:
    """A plugin with the user's options, checked against what its caller can supply.

    Args:
        kind: A key of `GROUPS`.
        choice: A registered name, or the class or function itself.
        options: The user's keyword arguments. They win over supplied ones.
        supplied: Names of the arguments that `build` will be able to provide.
        name: What messages call it, if not by its own name.
    """

    def __init__(
        self,
        kind: str,
        choice: str | Callable[..., Any],
        options: Mapping[str, Any] | None = None,
        supplied: Collection[str] = (),
        name: str = "",
    ) -> None:
        self.factory = load(kind, choice) if isinstance(choice, str) else choice
        if not callable(self.factory) or hasattr(self.factory, "_modules"):
            raise InputError(
                f"The {kind} must be a registered name or a class, not an instance of "
                f"{type(self.factory).__name__}: the study builds it anew at each step."
            )
        own = choice if isinstance(choice, str) else getattr(choice, "__name__", repr(choice))
        self.name = name or own
        self.label = f'{kind} "{self.name}"'
        self.options = dict(options or {})
        every = _signature(self.factory).parameters.values()
        named = [p for p in every if p.kind not in _VARIADIC]
        self.parameters = [p.name for p in named]
        self.defaults = {p.name: p.default for p in named if p.default is not p.empty}
        if all(p.kind is not p.VAR_KEYWORD for p in every):
            for option in self.options.keys() - self.parameters:
                known = set(self.parameters) - set(supplied)
                raise InputError(f"The {self.label}: {unknown('option', option, known)}")
        given = {*supplied, *self.options, *self.defaults}
        if missing := [name for name in self.parameters if name not in given]:
            raise PluginError(
                f"The {self.label} needs {quoted(missing)}, which this study does not supply "
                f"(it has {quoted(supplied)}). Give it as an option, or choose another {kind}."
            )

    def build(self, suppliers: Mapping[str, Callable[[], Any]]) -> Any:
        """Call the plugin. A supplier runs only if the plugin names its argument."""
        wanted = [n for n in self.parameters if n in suppliers and n not in self.options]
        return self.factory(**{name: suppliers[name]() for name in wanted}, **self.options)


def _signature(factory: Callable[..., Any]) -> inspect.Signature:
    """A constructor of only ``*args`` and ``**kwargs`` is taken to hand them to its parent's."""
    for each in factory.__mro__[:-1] if inspect.isclass(factory) else ():
        signature = inspect.signature(each)
        if any(p.kind not in _VARIADIC for p in signature.parameters.values()):
            return signature
    return inspect.signature(factory)
