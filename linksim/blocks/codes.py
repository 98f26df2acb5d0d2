"""The public channel codes. Each is called to encode, and has a method to decode."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.blocks.checking import as_bits, check_number, shaped_like
from linksim.coding.convolutional import PuncturedCode
from linksim.coding.transport import TransportCode, transport_code
from linksim.coding.trellis import WIFI_CODE, catastrophe_of, trellis_of, trellis_text
from linksim.coding.viterbi import MAX_DECISIONS
from linksim.errors import InputError
from linksim.user_code.arrays import as_numbers

_MIN_TARGET_RATE = 0.001


def _refuse_hard_bits(rows: np.ndarray) -> None:
    """Hard bits read as LLRs have one sign, and would silently decode to the all-zero codeword."""
    if rows.min() >= 0 and np.ptp(rows.astype(float)) > 0 and (rows.max() <= 1 or rows.dtype.kind == "u"):
        raise InputError(
            "soft_bits look like hard bits or probabilities; give ln(P0 / P1), which is negative for a 1, "
            "such as 4.0 - 8.0 * bits"
        )


@dataclass(frozen=True)
class Ldpc:
    """The 5G NR LDPC code, H c = 0, with its CRC, segmentation, rate matching and interleaver (3GPP TS 38.212, 7.2).

    It encodes each row of `information_bits` into `coded_bits`, interleaved for symbols of `bits_per_symbol`.
    The MCS's `target_rate` selects the base graph (7.2.2). Without it, sizes that NR gives an MCS get that MCS's graph,
    and others that of their actual rate. Where two MCSs share their sizes, the lower one is taken.

    >>> code, bits = Ldpc(information_bits=100, coded_bits=300), np.arange(100) % 2
    >>> soft_bits = 4.0 - 8.0 * code(bits)
    >>> soft_bits[:20] = 0
    >>> decoded, passed = code.decode(soft_bits)
    >>> print(passed, np.array_equal(decoded, bits))
    True True
    """

    information_bits: int
    coded_bits: int
    bits_per_symbol: int = 1
    target_rate: float | None = None

    def __post_init__(self) -> None:
        check_number("information_bits", self.information_bits, 1, 1e6, whole=True)
        check_number("coded_bits", self.coded_bits, self.information_bits, 1e7, whole=True)
        check_number("bits_per_symbol", self.bits_per_symbol, 1, 12, whole=True)
        check_number("target_rate", self.target_rate, _MIN_TARGET_RATE, 1, optional=True)
        if self.coded_bits % self.bits_per_symbol:
            raise InputError(f"coded_bits = {self.coded_bits} does not fill whole symbols of {self.bits_per_symbol}")
        if not self._code.is_decodable:
            raise InputError(f"coded_bits = {self.coded_bits}: with its CRC the code cannot be decoded; give more")

    @property
    def _code(self) -> TransportCode:
        per_symbol = int(self.bits_per_symbol)
        symbols = int(self.coded_bits) // per_symbol
        return transport_code(int(self.information_bits), symbols, per_symbol, self.target_rate)

    def __call__(self, bits: ArrayLike) -> np.ndarray:
        """The coded bits for a vector of information bits, or for each row of a matrix."""
        rows = as_bits(bits)
        if rows.shape[1] != self.information_bits:
            raise InputError(f"bits is shaped {np.shape(bits)}; each block needs {self.information_bits}")
        return shaped_like(np.array([self._code.encode(row) for row in rows]), bits)

    def decode(self, soft_bits: ArrayLike, iterations: int = 20) -> tuple[np.ndarray, np.ndarray]:
        """The information bits and whether their CRC passes, by layered sum-product decoding of LLRs ln(P0 / P1)."""
        check_number("iterations", iterations, 1, 200, whole=True)
        rows = np.atleast_2d(as_numbers(soft_bits, "soft_bits"))
        code = self._code
        if np.iscomplexobj(rows) or rows.shape[1:] != (self.coded_bits,):
            raise InputError(f"soft_bits is shaped {np.shape(soft_bits)}; each block needs {self.coded_bits} real ones")
        _refuse_hard_bits(rows)
        bits, passed = zip(*(code.decode(code.soft_bits(row.astype(float)), int(iterations)) for row in rows))
        return shaped_like(np.array(bits), soft_bits), shaped_like(np.array(passed), soft_bits)


@dataclass(frozen=True)
class Convolutional:
    """The K = 7 convolutional code of IEEE 802.11, or that of a CommPy `trellis`, with a soft Viterbi decoder.

    c_i[n] = sum_k g_i[k] u[n - k] mod 2, with the octal generators (133, 171). A tail terminates each block in state 0.
    There is no CRC and no interleaver. A code of rate 1/2 can be punctured to a `rate` of 2/3, 3/4 or 5/6, as in
    802.11, unless that makes it catastrophic. CommPy's LLRs have the opposite sign.

    >>> code = Convolutional()
    >>> print(*code([1]).reshape(-1, 2).T)
    [1 0 1 1 0 1 1] [1 1 1 1 0 0 1]
    >>> code.decode(4.0 - 8.0 * code([1, 0, 1, 1]))
    array([1, 0, 1, 1], dtype=uint8)
    """

    trellis: Any = None
    rate: float | None = None

    def __post_init__(self) -> None:
        if self.trellis is not None:
            object.__setattr__(self, "trellis", trellis_text("trellis", self.trellis))
        check_number("rate", self.rate, 0, 1, optional=True)
        trellis = trellis_of(self.trellis or WIFI_CODE)
        rate = trellis.rate_near(trellis.rate if self.rate is None else self.rate)
        if rate is None:
            raise InputError(f"rate = {self.rate}: this convolutional code has the rate {trellis.rates_in_words}")
        if catastrophe := catastrophe_of(self.trellis or WIFI_CODE, rate):
            raise InputError(f"trellis, at the rate {rate:.3g}: {catastrophe}")
        object.__setattr__(self, "rate", rate)

    @property
    def _code(self) -> PuncturedCode:
        assert self.rate is not None
        return PuncturedCode(self.trellis or WIFI_CODE, self.rate)

    def __call__(self, bits: ArrayLike) -> np.ndarray:
        """The coded bits for a vector of information bits, or for each row of a matrix."""
        rows = as_bits(bits)
        code = self._code
        if rows.shape[1] % (input_bits := code.codec.trellis.input_bits):
            raise InputError(f"{rows.shape[1]} bits do not fill whole steps of {input_bits}")
        sent = code.sent_positions(rows.shape[1])
        return shaped_like(np.array([code.codec.encode(row)[sent] for row in rows]), bits)

    def decode(self, soft_bits: ArrayLike) -> np.ndarray:
        """The maximum-likelihood information bits (Viterbi, 1967), from the LLRs ln(P0 / P1) of the coded bits."""
        rows = np.atleast_2d(as_numbers(soft_bits, "soft_bits"))
        code = self._code
        bits = code.max_information_bits(rows.shape[-1])
        if np.iscomplexobj(rows) or rows.ndim > 2 or not bits or code.sent_bits(bits) != rows.shape[1]:
            raise InputError(
                f"soft_bits is shaped {np.shape(soft_bits)}; give a real one for each bit of a whole block"
            )
        if code.codec.steps(bits) * len(code.codec.trellis.next_states) > MAX_DECISIONS:
            raise InputError(f"a block of {bits:,} bits passes the limit of {MAX_DECISIONS:,} states times steps")
        _refuse_hard_bits(rows)
        unpunctured = np.zeros((len(rows), code.unpunctured_bits(bits)))
        unpunctured[:, code.sent_positions(bits)] = rows
        return shaped_like(np.array([code.codec.decode(row) for row in unpunctured]), soft_bits)
