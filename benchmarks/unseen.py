"""Four engineering contours that no default was tuned on. They must stay so.

The problems, budgets and seeds were fixed before the first run. Each level is the output's 0.7
quantile, so calling the whole space "below" misclassifies 30%.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from harness import count, main, target
from rough import Case, contour
from scipy.special import lambertw
from trials import ours, summed_up, theirs

import seqdesign as sd

SEEDS, STOCK_SEEDS = 10, 2


def pipe(speed: Any, bore: Any, roughness: Any) -> Any:
    """The pressure gradient of an oil. It jumps where the flow turns turbulent (Haaland, 1983)."""
    speed, bore = 0.5 + 2.5 * speed, 0.02 + 0.04 * bore
    reynolds = speed * bore / 3e-5
    turbulent = (1.8 * np.log10((0.02 * roughness / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    return np.where(reynolds < 2300, 64 / reynolds, turbulent) * 850 * speed**2 / (2 * bore)


def column(length: Any, radius: Any, modulus: Any, strength: Any) -> Any:
    """The load that a round column bears. It has a kink, where buckling gives way to yielding."""
    length, radius = 0.4 + 1.1 * length, 0.015 + 0.02 * radius
    buckling = np.pi**2 * (70e9 + 140e9 * modulus) * (radius / 2 / length) ** 2
    return np.pi * radius**2 * np.minimum(buckling, 200e6 + 200e6 * strength)


def epidemic(contacts: Any, duration: Any, immune: Any) -> Any:
    """The share that is ever infected (Kermack and McKendrick, 1927). It rises from a threshold."""
    reproduction, susceptible = (0.1 + 0.4 * contacts) * (2 + 8 * duration), 0.999 - 0.6 * immune
    escaped = lambertw(-reproduction * susceptible * np.exp(-reproduction * (susceptible + 1e-3)))
    return susceptible + 1e-3 + escaped.real / reproduction


def exchanger(hot: Any, cold: Any, area: Any, fouling: Any, difference: Any) -> Any:
    """The heat that a cross-flow exchanger passes, with both streams mixed. It is smooth."""
    hot, cold = 500 + 2500 * hot, 500 + 2500 * cold
    conductance = (2 + 8 * area) / (2 / (hot**0.8 + cold**0.8) + 1e-3 * fouling)
    resistance = sum(-1 / (flow * np.expm1(-conductance / flow)) for flow in (hot, cold))
    return (20 + 60 * difference) / (resistance - 1 / conductance)


PROBLEMS = {pipe: (3, 45), column: (4, 60), epidemic: (3, 45), exchanger: (5, 60)}


def case_of(f: Callable, dim: int, budget: int) -> Case:
    case = contour(dim, 0, budget, f)
    return replace(case, goal=sd.Contour(float(np.quantile(case.truth, 0.7))))


def contours(quick: bool) -> None:
    """Beside stock BoTorch: told that results are exact, fitting a noise, or given their log."""
    warnings.simplefilter("ignore")
    rows = []
    for f, (dim, budget) in list(PROBLEMS.items())[: 1 if quick else None]:
        case = case_of(f, dim, 12 if quick else budget)
        in_logs = case_of(lambda *x, f=f: np.log(f(*x)), dim, case.budget)
        peers = {"exact": (case, False), "noise": (case, True), "log": (in_logs, False)}
        for seed in range(count(SEEDS)):
            rows.append({"problem": f.__name__, "who": "ours", **ours(case, seed)})
            for who, (given, noisy) in peers.items() if seed < STOCK_SEEDS else ():
                rows.append({"problem": f.__name__, "who": who, **theirs(given, seed, noisy)})
    target("coverage", summed_up(pd.DataFrame(rows)).covered.mean(), low=0.85)


if __name__ == "__main__":
    main({"contours": contours})
