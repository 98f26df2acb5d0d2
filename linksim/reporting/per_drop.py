"""One point's values in each of its drops, for the figures of distributions."""

import re

import numpy as np

from linksim.results.study_results import StudyResults


def finite_values(results: StudyResults, name: str, point: int) -> np.ndarray:
    """A result's values over all drops and users. A number at the end of `name` picks a stream, chain or target."""
    stem = name
    index = None
    if name not in results.drops and (numbered := re.fullmatch(r"(.*?)_(\d+)", name)):
        stem, index = numbered.groups()
    if stem not in results.drops:
        return np.zeros(0)
    values = results.drops[stem].reshape(len(results.points), *results.drops[stem].shape[len(results.axes) :])[point]
    values = values if index is None else values[:, int(index) : int(index) + 1]
    return values[np.isfinite(values)]
