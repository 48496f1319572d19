"""A tenth-order filter with 30 toleranced parts, whose true scrap is found by simulation."""

import numpy as np
import pytest
from scipy import signal, stats

import seqdesign as sd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::seqdesign.SeqDesignWarning")]

OMEGA = 2 * np.pi * np.arange(10, 1301, 10)
SCATTER = np.tile([1, 1, 2, 2, 1, 1], 5) / 300
TRIMMED = [3, 9, 15, 21, 27]


def stock_parts():
    poles, parts = signal.cheby1(10, 0.1, 2e3 * np.pi, analog=True, output="zpk")[1], []
    for pole in sorted(poles[poles.imag > 0], key=abs):
        damping, farads = -pole.real / abs(pole), 1 / (1e4 * abs(pole))
        ratio = (damping + np.sqrt(damping**2 + 0.2)) / 2
        parts += [1e4, 1e4, farads / ratio, farads * ratio, 1e3, 1e4]
    parts = np.array(parts)
    parts[TRIMMED] *= [1.015, 0.985, 1.01, 0.99, 1.015]
    return parts


def decibels(parts):
    """The response of each row of parts."""
    transfer, s = 1, 1j * OMEGA
    for ra, rb, ca, cb, rf, rg in parts.T.reshape(5, 6, -1, 1):
        damping = (ra + rb) * cb - ra * ca * rf / rg
        transfer = transfer * (1 + rf / rg) / (1 + s * damping + s**2 * ra * rb * ca * cb)
    return 20 * np.log10(np.abs(transfer))


def margins(db):
    """By how much each response breaks each specification."""
    return {
        "ripple": np.ptp(db[:, :90], axis=1) - 1,
        "gain": 30 * (db[:, 0] - 4.14),
        "stop": db[:, 129] - db[:, 0] + 42.4,
        "edge": (db[:, 0] - db[:, 99] - 1.5) / 2,
    }


def as_numbers(x):
    return {name: y.item() for name, y in margins(decibels(x[None])).items()}


def with_the_passband(x):
    return as_numbers(x) | {"passband": decibels(x[None])[0, :90]}


@pytest.mark.parametrize(
    ("simulate", "ripple", "runs", "most"),
    [
        (with_the_passband, "max(passband) - min(passband) - 1", 40, 0.04),
        # The ripple alone has kinks of its own. Over seeds, 120 runs leave 4% to 6% of scrap.
        (as_numbers, "ripple", 100, 0.07),
    ],
)
def test_a_quantile_of_the_worst_margin_centres_it(simulate, ripple, runs, most):
    """The stock parts give 11% of scrap, and the best design a little over 3%."""
    parts = stock_parts()
    inputs = {f"x{k}": stats.norm(parts[k], parts[k] * SCATTER[k]) for k in range(30)}
    environment = [f"x{k}" for k in range(30) if k not in TRIMMED]
    for k in TRIMMED:
        inputs[f"x{k}"] = sd.Real(0.97 * parts[k], 1.03 * parts[k], scatter="0.6667%")
    goal = sd.Minimum("worst", quantile=0.95, environment=environment)
    formulas = {"worst": f"max({ripple}, abs(gain) - 0.75, stop, edge)"}
    study = sd.Study(sd.Space(inputs), goal, runs * 6 // 5, runs, seed=0, formulas=formulas)
    answer = study.run(simulate).estimate()
    parts[TRIMMED] = [*answer.point.values()]
    built = margins(decibels(parts * np.random.default_rng(0).normal(1, SCATTER, (20_000, 30))))
    built["gain"] = np.abs(built["gain"]) - 0.75
    worst = np.max([*built.values()], axis=0)
    assert np.mean(worst > 0) < most
    assert answer.interval[0] < np.quantile(worst, 0.95) < answer.interval[1]
