"""Test problems: a simulator with its space, a goal and, where it is known, the truth.

Example:
    >>> problem = problems.get("goldstein-price")
    >>> study = Study(problem.space, problem.goal, budget=40).run(problem)
    >>> study.score(problem)
"""

from seqdesign.problems._problem import Problem, get

__all__ = ["Problem", "get"]
