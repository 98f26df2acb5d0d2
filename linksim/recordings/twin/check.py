"""Simulating a twin, and scoring the cancellers on what it records."""

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.api.studies import run
from linksim.arrays import Complex, Samples
from linksim.errors import InputError, LinksimWarning
from linksim.recordings.alignment.aligner import Alignment, align
from linksim.recordings.canceller_scores import ScoredCancellers, score_cancellers
from linksim.recordings.signals import Signal
from linksim.recordings.twin.fit import TwinFit

_PROBES = ("k_tx_dac", "k_rx_adc")
_OWN_WAVEFORM_SAMPLES = 60_000
_FLUSH_SAMPLES = 256
"""More than the chain's delay."""
_RECORDING = {
    "drops": 1,
    "frames": 1,
    "uplink.tx_power_dbm": -150,
    "duplex.compare_half": False,
    "digital_canceller.model": "none",
    "probes.points": list(_PROBES),
    "probes.overview": False,
}


@dataclass(frozen=True, eq=False)
class _Replay:
    """A block that sends `samples` from their start in place of each frame."""

    samples: Complex

    def __call__(self, frame: Samples) -> Samples:
        return np.resize(self.samples, frame.shape) if frame.any() else frame


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence the run's messages on its scratch files, and on rates with its uplink switched off."""
    log = logging.getLogger("linksim")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=LinksimWarning):
            yield
    finally:
        log.setLevel(level)


def _truncated(alignment: Alignment, sent_count: int) -> Alignment:
    """Truncated to `sent_count` sent samples, since one peak more or less in a short scored part moves its scores."""
    timeline = alignment.timeline
    stop = sent_count + alignment.delay_samples
    segments = tuple(segment.cut(0, stop) for segment in timeline.segments if segment.start < stop)
    return replace(alignment, timeline=replace(timeline, received=timeline.received[:, :stop], segments=segments))


def twin_scores(
    fit: TwinFit, files: Mapping[Path, bytes], oversampling: float, models: Collection[str], replayed: Complex | None
) -> ScoredCancellers:
    """The cancellers' scores on a twin, with its own waveform or with the samples `replayed`.

    Its scenario is the last of `files`. It runs in a scratch folder, so that a twin that cannot run leaves no files.
    All of `models` are scored. The last `canceller_main_lag` samples of a replay are only there for their precursors.
    """
    count = _OWN_WAVEFORM_SAMPLES if replayed is None else len(replayed) + _FLUSH_SAMPLES
    keys: dict[str, Any] = _RECORDING | {"probes.samples": count}
    keys["waveform.symbols_per_frame"] = int(count / oversampling) + 1
    if replayed is not None:
        keys["nodes.k.blocks.before_dac"] = _Replay(replayed)
        if fit.front_end.rail is None:
            # The recording never clipped, and gain control would after each pause in it.
            keys["adc.bits"] = "none"
    with tempfile.TemporaryDirectory() as folder, _quiet():
        for path, content in files.items():
            scenario = Path(folder, path.name)
            scenario.write_bytes(content)
        try:
            details = run(scenario, keys, workers=1, save=False).details()
        except InputError as error:
            raise InputError(
                f"the recording gives a radio that cannot run: {error}. "
                "Check its scale, or give --tx-power-dbm and --rx-power-dbm"
            ) from error
        sent, received = (Signal(np.asarray(details[f"probes/{name}"], complex), name, None) for name in _PROBES)
        alignment = align(sent, received, None)
        if replayed is not None:
            alignment = _truncated(alignment, len(replayed) - fit.canceller_main_lag)
        return score_cancellers(alignment, required=models)
