"""A Python function named in a study file."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from seqdesign._errors import InputError, unknown
from seqdesign.space import Space


class PythonFunction:
    """A function given as ``"model.py:simulate"`` or ``"package.module:simulate"``.

    Nothing is imported until a study runs it. A file's path is relative to ``folder``, and the
    file can import its neighbours.
    """

    def __init__(self, reference: str, folder: str | os.PathLike = ".") -> None:
        self._module, _, self._name = str(reference).rpartition(":")
        self._folder = Path(folder).absolute()
        if not self._module or not self._name.isidentifier():
            raise InputError(
                f'A Python simulator is written "model.py:simulate", not {reference!r}.'
            )

    def bind(self, space: Space) -> Callable[..., Any]:
        """Import the function."""
        return self.load()

    def load(self) -> Callable[..., Any]:
        """Import the function, which need not be a simulator. :meta private:"""
        try:
            module = self._import()
        except Exception as error:
            raise InputError(
                f"{self._module} does not import: {type(error).__name__}: {error}"
            ) from error
        if not callable(getattr(module, self._name, None)):
            known = [name for name, value in vars(module).items() if callable(value)]
            raise InputError(f"{self._module}: {unknown('function', self._name, known)}")
        return getattr(module, self._name)

    def _import(self) -> ModuleType:
        path = self._folder / self._module
        home = str(path.parent)
        if home not in sys.path:
            sys.path.append(home)
        spec = importlib.util.spec_from_file_location(f"_seqdesign_user_{path.stem}", path)
        if spec is None or spec.loader is None:
            return importlib.import_module(self._module)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
