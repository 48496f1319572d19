"""The unit that each input and output first came with, so that a change of it is noticed."""

from collections.abc import Mapping

from seqdesign.store._store import Store


def changed_unit(store: Store, units: Mapping[str, str]) -> str:
    """Say so if one of the ``units`` differs from that of a run that still counts."""
    for name, (unit, number) in _known(store).items():
        if _bare(units.get(name, unit)) != _bare(unit):
            return (
                f'"{name}" has the unit "{units[name]}", and had "{unit}" in run {number}. Keep to '
                "one unit, or drop the runs that have the other."
            )
    return ""


def note_units(store: Store, units: Mapping[str, str], number: int) -> None:
    """Store the new ``units`` as those of this run. Call it inside `Store.changing`."""
    if units.keys() - (known := _known(store)).keys():
        store.save(units={name: [unit, number] for name, unit in units.items()} | known)


def _known(store: Store) -> dict[str, list]:
    stored = store.settings.get("units", {})
    return {name: own for name, own in stored.items() if store.runs[own[1] - 1].is_charged}


def _bare(unit: str) -> str:
    """Letter case matters, as in mW and MW, but spacing and a word's plural do not."""
    unit = "".join(unit.split())
    return unit.casefold().removesuffix("s") if len(unit) > 3 and unit.isalpha() else unit
