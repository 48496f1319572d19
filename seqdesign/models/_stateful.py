"""``load_state_dict`` for a model whose fit decides how much state it has."""

from typing import Any


class Stateful:
    """A mixin for a module. Its own buffers take the sizes of those that are loaded.

    Any that are missing are kept.
    """

    _buffers: dict[str, Any]

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        for name, own in self._buffers.items():
            if own is not None:
                self._buffers[name] = state.setdefault(prefix + name, own).to(own).clone()
        self._loaded()
        super()._load_from_state_dict(state, prefix, *rest)  # type: ignore[misc]

    def _loaded(self) -> None:
        """Called when its buffers have changed, and before its submodules are loaded."""
