"""Parts that every family of builders uses."""

from qalgos.circuits.gates.blocks import (
    Block,
    CircuitLike,
    as_gate,
    basis_change,
    control,
    named_registers,
)
from qalgos.circuits.gates.flips import flip_from, flip_sign, flip_where
from qalgos.circuits.gates.multiplexer import Multiplexer, Step, diagonal, other_end, rotate_fresh
from qalgos.circuits.gates.states import prepare_state
