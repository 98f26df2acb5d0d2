"""Names for the array types in signatures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs widen the precision in most expressions, so these document the type and leave it unchecked.
Complex: TypeAlias = NDArray[Any]
Real: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any]
Bits: TypeAlias = NDArray[Any]
"""Zeros and ones as uint8."""
Samples: TypeAlias = NDArray[Any]
"""Complex baseband in complex128, shaped (chains, samples), where |x|^2 is in milliwatts."""
