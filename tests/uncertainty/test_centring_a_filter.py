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


def margins(parts):
    """For rows of parts, by how much each specification is broken."""
    transfer, s = 1, 1j * OMEGA
    for ra, rb, ca, cb, rf, rg in parts.T.reshape(5, 6, -1, 1):
        damping = (ra + rb) * cb - ra * ca * rf / rg
        transfer = transfer * (1 + rf / rg) / (1 + s * damping + s**2 * ra * rb * ca * cb)
    db = 20 * np.log10(np.abs(transfer))
    return {
        "ripple": np.ptp(db[:, :90], axis=1) - 1,
        "gain": 30 * (db[:, 0] - 4.14),
        "stop": db[:, 129] - db[:, 0] + 42.4,
        "edge": (db[:, 0] - db[:, 99] - 1.5) / 2,
    }


def test_a_quantile_of_the_worst_margin_centres_it():
    parts = stock_parts()
    inputs = {f"x{k}": stats.norm(parts[k], parts[k] * SCATTER[k]) for k in range(30)}
    environment = [f"x{k}" for k in range(30) if k not in TRIMMED]
    for k in TRIMMED:
        inputs[f"x{k}"] = sd.Real(0.97 * parts[k], 1.03 * parts[k], scatter="0.6667%")
    study = sd.Study(
        sd.Space(inputs),
        sd.Minimum("worst", quantile=0.95, environment=environment),
        budget=120,
        initial=100,
        seed=0,
        formulas={"worst": "max(ripple, abs(gain) - 0.75, stop, edge)"},
    )
    answer = study.run(lambda x: {n: y.item() for n, y in margins(x[None]).items()}).estimate()
    parts[TRIMMED] = [*answer.point.values()]
    built = margins(parts * np.random.default_rng(0).normal(1, SCATTER, (20_000, 30)))
    built["gain"] = np.abs(built["gain"]) - 0.75
    worst = np.max([*built.values()], axis=0)
    assert np.mean(worst > 0) < 0.05  # The stock parts give 11%.
    assert answer.interval[0] < np.quantile(worst, 0.95) < answer.interval[1]
