"""The linear part of a circuit: how readings respond to its inputs.

The inputs are the ports' currents, in kVA at 1 p.u. of their own phase, and the taps' entries of
the state. The admittance is kept as sparse factors; only a small response is written out.
"""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex
from scipy import sparse
from scipy.sparse.linalg import splu

from seculex_batch.errors import InputError
from seculex_batch.grid.nodal.circuit import Circuit
from seculex_batch.grid.nodal.substitution import Substitution

_DENSE_PER_TERMINAL = 400  # multiplications of a dense product in the time of a sparse solve
_DENSE_ENTRIES = 2**22
_MANY_LANES, _MANY_TERMINALS = 24, 2000  # with fewer, SuperLU's own solve is quicker
_SOLVED_LANES = 128  # at a time, which the cache holds

Inputs = Complex[np.ndarray, "input lane"]


class Reduction:
    def __init__(self, circuit: Circuit, source_pu: np.ndarray) -> None:
        self.circuit, ports = circuit, len(circuit.port_volts)
        self.terminals, self.inputs = circuit.injection.shape
        driven = self.solve(circuit.supply.toarray())
        self.idle = np.pad(driven, ((0, self.inputs - ports), (0, 0)))
        """(state, supply): without load, for each p.u."""
        angle = np.angle(circuit.ports @ self.idle @ source_pu)
        self.base = circuit.port_volts * np.exp(1j * angle)
        """Each port's volts at 1 p.u."""
        amperes = np.concatenate([1000 / self.base.conj(), np.ones(self.inputs - ports)])
        self.injection = sparse.csr_array(circuit.injection @ sparse.diags_array(amperes))
        self.direct = sparse.eye_array(self.inputs - ports, self.inputs, k=ports, format="csr")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _factors(self) -> Any:
        try:
            options = {"SymmetricMode": True}
            return splu(self.circuit.admittance, "MMD_AT_PLUS_A", 0.01, options=options)
        except RuntimeError as error:
            raise InputError(f"the network's admittance matrix has no inverse ({error})") from None

    @cached_property
    def _substitutions(self) -> list[Substitution]:
        return [Substitution(self._factors, transposed) for transposed in (False, True)]

    def solve(self, amperes: np.ndarray, transposed: bool = False) -> np.ndarray:
        if amperes.shape[1] < _MANY_LANES or self.terminals < _MANY_TERMINALS:
            return self._factors.solve(amperes, "T" if transposed else "N")
        volts = np.empty(amperes.shape, complex)
        for start in range(0, amperes.shape[1], _SOLVED_LANES):
            lanes = slice(start, start + _SOLVED_LANES)
            volts[:, lanes] = self._substitutions[transposed](amperes[:, lanes])
        return volts


class Response:
    """Some readings as `idle @ source_pu + response(inputs)`."""

    def __init__(
        self, reduction: Reduction, reading: sparse.csr_array, few_uses: bool = False
    ) -> None:
        self.reduction, self.idle = reduction, reading @ reduction.idle
        self._of_volts = sparse.csr_array(reading[:, : reduction.terminals])
        self._of_inputs = sparse.csr_array(reading[:, reduction.terminals :] @ reduction.direct)
        self._matrix = None
        most = min(_DENSE_PER_TERMINAL * reduction.terminals, _DENSE_ENTRIES)
        if reading.shape[0] * reduction.inputs <= most and not few_uses:
            self._matrix = self(np.eye(reduction.inputs, dtype=complex))

    @property
    def is_factored(self) -> bool:
        return self._matrix is None

    def __call__(self, inputs: Inputs) -> Complex[np.ndarray, "reading lane"]:
        if self._matrix is not None:
            return self._matrix @ inputs
        volts = self.reduction.solve(self.reduction.injection @ inputs)
        return self._of_volts @ volts + self._of_inputs @ inputs

    def transposed(self, weights: Complex[np.ndarray, "reading lane"]) -> Inputs:
        """The weights on the inputs that give the same sum as these on the readings."""
        if self._matrix is not None:
            return self._matrix.T @ weights
        return self._through(self._of_volts.T @ weights) + self._of_inputs.T @ weights

    def rows(self, readings: np.ndarray) -> Inputs:
        """A lane for each of these readings, with its response to each input."""
        if self._matrix is not None:
            return self._matrix[readings].T
        return self._through(self._of_volts[readings].T.toarray()) + self._of_inputs[readings].T

    def _through(self, on_volts: np.ndarray) -> np.ndarray:
        return self.reduction.injection.T @ self.reduction.solve(on_volts, transposed=True)
