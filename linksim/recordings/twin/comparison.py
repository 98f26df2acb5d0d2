"""Validation of a twin: whether the cancellers score on it as on its recording, and rank in the same order."""

import itertools
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.units import to_db
from linksim.recordings.canceller_scores import ScoredCancellers
from linksim.recordings.fitting.residual_noise import in_band_psd

AGREEMENT_DB = 1.0
"""A twin this close is accepted at once. Cancellers that differ by more on the recording have a rank order."""
_MAX_GAP_DB = 1.5
_SAME_SPECTRUM_DB = 0.75


class Comparison(NamedTuple):
    """Each canceller's score on the recording and on the twin: over the sampled band, or only `in_band`."""

    recorded_db: dict[str, float]
    twin_db: dict[str, float]
    in_band: bool

    @property
    def best_db(self) -> tuple[float, float]:
        """The best canceller's score on the recording and on the twin, whichever model that is."""
        return max(self.recorded_db.values()), max(self.twin_db[name] for name in self.recorded_db)

    @property
    def gap_db(self) -> float:
        """The largest difference between any canceller's two scores."""
        return max(abs(self.twin_db[name] - score_db) for name, score_db in self.recorded_db.items())

    @property
    def is_usable(self) -> bool:
        """Whether the twin keeps the cancellers' order, and is near enough to be handed over."""
        is_reversed = (
            self.recorded_db[better] > self.recorded_db[worse] + AGREEMENT_DB
            and self.twin_db[better] <= self.twin_db[worse]
            for better, worse in itertools.permutations(self.recorded_db, 2)
        )
        return self.gap_db <= _MAX_GAP_DB and not any(is_reversed)

    @property
    def agrees(self) -> bool:
        """Whether no other twin need be tried."""
        return self.is_usable and self.gap_db <= AGREEMENT_DB

    def in_words(self) -> str:
        """The scores, for a message."""
        pairs = (f"{name} {score_db:.1f} and {self.twin_db[name]:.1f}" for name, score_db in self.recorded_db.items())
        return f"The cancellers give, in dB, on the recording and on the closest twin: {'; '.join(pairs)}"


def scores_db(scored: ScoredCancellers, sent: Complex | None = None) -> dict[str, float]:
    """Each canceller's score: over the sampled band, or inside the band of what was `sent`."""
    if sent is None:
        return {score["model"]: score["cancellation_db"] for score in scored.report["models"]}
    received = in_band_psd(scored.signals["received"][0], sent)
    return {
        name: float(to_db(received / max(in_band_psd(residual, sent), 1e-300)))
        for name, residual in scored.report.residuals.items()
    }


def _in_band_gain_db(scored: ScoredCancellers, sent: Complex) -> float:
    """The in-band PSD of the best canceller's residual, over its mean PSD."""
    residual = scored.report.residual
    return float(to_db((in_band_psd(residual, sent) + 1e-300) / (np.mean(np.abs(residual) ** 2) + 1e-300)))


def compare(recorded: ScoredCancellers, twin: ScoredCancellers, sent: Complex) -> Comparison:
    """Over the sampled band, unless the two differ outside the band of `sent`, as behind a receiver's filter."""
    whole = Comparison(scores_db(recorded), scores_db(twin), in_band=False)
    if whole.agrees or abs(_in_band_gain_db(recorded, sent) - _in_band_gain_db(twin, sent)) <= _SAME_SPECTRUM_DB:
        return whole
    return Comparison(scores_db(recorded, sent), scores_db(twin, sent), in_band=True)
