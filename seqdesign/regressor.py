"""A study's automatic model as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from seqdesign._errors import InputError, warn
from seqdesign.space import Space
from seqdesign.study import Study, findings


class Regressor(RegressorMixin, BaseEstimator):
    """The model that a study would choose for these runs, as a scikit-learn regressor.

    It picks its kernel and transform, and looks for floors, glitches and jumps, as a study does.
    Neither inputs nor outputs need scaling. `fit` warns if the model should not be trusted.

    Args:
        noisy: Whether runs at one point would differ. If not, the model passes through them.
        kernel: As for `Study`, like ``outcome`` and ``rule_out``.
        output_transform: What `Study` calls ``transform``.
        random_state: Decides the few random choices of a fit.

    Attributes:
        study_: The fitted study, for its `Study.diagnostics`, `Study.export` or a report. Its
            inputs are the columns that vary, named ``x0``, ``x1`` and so on.

    Example:
        >>> mean, sd = Regressor().fit(X, y).predict(X_new, return_std=True)
    """

    def __init__(
        self,
        *,
        noisy: bool = False,
        kernel: str | None = None,
        output_transform: str | None = None,
        outcome: str | None = None,
        rule_out: tuple[str, ...] = (),
        random_state: Any = 0,
    ) -> None:
        self.noisy, self.kernel, self.output_transform = noisy, kernel, output_transform
        self.outcome, self.rule_out, self.random_state = outcome, rule_out, random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit ``n x d`` inputs and their ``n`` outputs, and return the regressor."""
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2)
        if not (varies := np.ptp(X, axis=0) > 0).any():
            raise InputError("Every row of X is the same. A model needs at least two points.")
        runs = pd.DataFrame(X).add_prefix("x").loc[:, varies]
        study = Study(
            Space({name: (column.min(), column.max()) for name, column in runs.items()}),
            seed=check_random_state(self.random_state).randint(2**31 - 1),
            noisy=self.noisy,
            kernel=self.kernel,
            transform=self.output_transform,
            outcome=self.outcome,
            rule_out=self.rule_out,
        )
        study.tell(runs.assign(y=y.astype(float)))
        for doubt in findings(study.evidence).doubts():
            warn(doubt)
        self.study_, self._varies = study, varies
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The prediction for each row; with ``return_std``, also its standard deviation."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        found = self.study_.evidence.emulator.predict(self.study_.space.to_unit(X[:, self._varies]))
        return (found.value, found.sd) if return_std else found.value
