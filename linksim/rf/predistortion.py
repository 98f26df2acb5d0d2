"""Predistortion: a memory polynomial ahead of a PA, learnt from that PA's output.

Iterative learning control (Chani-Cahuana et al., IEEE Trans. MTT 64(9), 2016) first finds the input that makes the PA
put out a test signal. The polynomial is then fitted from that signal to that input.
"""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.regression import NormalEquations
from linksim.dsp.signal_band import SignalBand
from linksim.dsp.units import from_db, to_db
from linksim.rf.distortion_table import probing_signal
from linksim.rf.fitted_amplifier import AmplifierModel, FittedAmplifier

Amplifier = Callable[[Samples], Samples]
_STEPS = 20
_REACH = 4
"""Samples before and after the main tap, for a PA with memory."""
_OVERDRIVE = 2.0
_USABLE_SHARE = 0.995


def added_memory_samples(pa_memory_samples: int) -> int:
    return 2 * _REACH + 1 if pa_memory_samples else 0


class Predistorter:
    """Learnt once for a PA that saturates at 0 dBm and is driven `backoff_db` under that. It keeps the mean output.

    `new_amplifier` gives that PA in its first state.
    """

    def __init__(
        self, new_amplifier: Callable[[], Amplifier], memory: int, band: SignalBand, backoff_db: float
    ) -> None:
        # Chains carry anything from a lone stream to a Gaussian mix.
        sent = np.hstack([probing_signal(band, purity, band.oversampling) for purity in (1, 1, 0)]) * from_db(
            -backoff_db / 2
        )
        plain = new_amplifier()(sent)
        delay = int(np.argmax([abs(np.vdot(np.roll(sent, lag), plain)) for lag in range(memory + 1)]))

        def output(samples: Samples) -> Samples:
            return np.roll(new_amplifier()(samples), -delay)

        usual = slice(0, 2 * sent.shape[1] // 3)
        gain = np.exp(1j * np.angle(np.vdot(sent, output(sent)))) * np.std(plain[:, usual]) / np.std(sent[:, usual])
        levels = np.linspace(0.05, _OVERDRIVE, 40)
        reached = np.array([np.abs(new_amplifier()(np.full((1, memory + 1), each + 0j))[0, -1]) for each in levels])
        # No input makes a PA pass its saturation, so peaks that would are cut first.
        most_input = levels[np.argmax(reached >= _USABLE_SHARE * reached.max())]
        self._peak = min(float(np.abs(sent).max()), 0.97 * float(reached.max() / abs(gain)))
        wanted = sent / np.maximum(np.abs(sent) / self._peak, 1)
        # The PA's linear response spreads no power, so it is kept. Inverting it would take a far longer filter.
        response = NormalEquations.of(sent, plain[:, memory:]).solve(np.arange(memory + 1), 1e-6)[:, 0]
        linear = np.roll(np.convolve(wanted[0], response)[None, : sent.shape[1]], -delay)
        drive = wanted
        linear *= np.std(plain[:, usual]) / np.std(linear[:, usual])
        for _ in range(_STEPS):
            drive = drive + 0.7 * (linear - output(drive)) / gain
            drive = drive / np.maximum(np.abs(drive) / most_input, 1)
        drive, wanted = (each[:, memory : each.shape[1] - memory] for each in (drive, wanted))
        terms = tuple(BasisTerm(power) for power in range(9))
        reach = _REACH * (memory > 0)
        terms += (BasisTerm(1, 0, 1), BasisTerm(1, 1, 0), BasisTerm(2, 0, 1), BasisTerm(2, 1, 0)) * (memory > 0)
        equations = NormalEquations.of(
            basis_signals(wanted, terms, self._peak), drive[:, reach : drive.shape[1] - reach]
        )
        weights = equations.solve(np.arange(len(terms) * (2 * reach + 1)), 1e-11)
        self._model = AmplifierModel(terms, np.ascontiguousarray(weights.reshape(-1, len(terms)).T), reach)

    def ahead_of(self, amplifier: Amplifier, saturation_dbm: float, chains: int) -> Amplifier:
        polynomial = FittedAmplifier(self._model, saturation_dbm + float(to_db(self._peak**2)), chains)
        return lambda samples: amplifier(polynomial(samples))
