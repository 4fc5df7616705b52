"""Imports `app.x` as a module that forwards every name to its place in `stopbox`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType

from stopbox.released.moves import ATTRIBUTES, MOVES

_ORIGINALS: dict[tuple[str, str], object] = {}


def _current(name: str) -> str:
    """The module that stands for the released module `name`."""
    inner = name.removeprefix("app.")
    return f"stopbox.{MOVES.get(inner, inner)}"


class _Forwarder(ModuleType):
    """Holds nothing but its submodules, so that a name has one value under both spellings."""

    def _place(self, name: str) -> tuple[object, str]:
        moved = MOVES.get(f"{self.__name__.removeprefix('app.')}:{name}")
        module, _, path = f"stopbox.{moved}".partition(":") if moved else ("", "", name)
        owner, _, name = path.rpartition(".")
        return resolve_name(f"{module or _current(self.__name__)}:{owner}"), name

    def __getattr__(self, name: str) -> object:
        if name == "__all__":
            module = import_module(_current(self.__name__))
            return getattr(module, name, [each for each in dir(self) if each[0] != "_"])
        if name.startswith("__"):
            raise AttributeError(name)
        if "__path__" in vars(self) and _exists(submodule := f"{self.__name__}.{name}"):
            return import_module(submodule)
        return getattr(*self._place(name))

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("__") or isinstance(value, _Forwarder):
            super().__setattr__(name, value)
        else:
            _ORIGINALS.setdefault((self.__name__, name), getattr(self, name, None))
            setattr(*self._place(name), value)

    def __delattr__(self, name: str) -> None:
        """Test tools undo a patch by deleting it, since the name was never in `vars(self)`."""
        if (self.__name__, name) in _ORIGINALS:
            setattr(*self._place(name), _ORIGINALS.pop((self.__name__, name)))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        prefix = f"{self.__name__.removeprefix('app.')}:"
        moved = (key.removeprefix(prefix) for key in MOVES if key.startswith(prefix))
        return sorted({*dir(import_module(_current(self.__name__))), *moved})


def _exists(name: str) -> ModuleSpec | None:
    try:
        return find_spec(_current(name))
    except ModuleNotFoundError:
        return None


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("app.") or getattr(sys.modules.get("app"), "FINDER", None) != self:
            return None
        if name == "app.__main__":
            return spec_from_file_location(name, Path(__file__).parents[1] / "__main__.py")
        if (current := _exists(name)) is None:
            return None
        return ModuleSpec(name, self, is_package=current.submodule_search_locations is not None)

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarder(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        module.__doc__ = import_module(_current(module.__name__)).__doc__
        for owner, names in ATTRIBUTES.items():
            if f"stopbox.{owner.partition(':')[0]}" in sys.modules:
                for old, new in names.items():
                    setattr(resolve_name(f"stopbox.{owner}"), old, property(attrgetter(new)))


def install() -> MetaPathFinder:
    """Start forwarding. The finder serves only the `app` module that holds it as `FINDER`."""
    sys.meta_path.insert(0, finder := _Finder())
    return finder
