"""Every fitted assumption about how a device's noise shows in an answer.

The model's one input is a circuit's *loss*, −ln of the share of its shots that are free of errors.
Before a run that share comes from the calibration, and afterwards also from the echo circuits.

``python -m benchmarks noise_model`` fits the constants again on some simulated devices, and judges
them on others. The forecasts also choose circuits and shots, so a change to one of them can change
what a call costs on a real device.
"""

import math
from dataclasses import dataclass

ASSUMED_GATE_ERROR = 0.003
"""Of a two-qubit gate, for planning on a noisy simulator, which reports no calibration. The
devices of IBM's free plan have medians from 0.002 to 0.004."""


def compute_loss(error_free: float) -> float:
    """−ln of a share of error-free shots, which adds up over the parts of a circuit."""
    return -math.log(max(error_free, 1e-300))


@dataclass(frozen=True, kw_only=True)
class DeviceModel:
    """The constants. The first group forecasts errors, and the others set error bars.

    Attributes:
        raw_bias, extrapolated_bias: A vector's relative error for each unit of loss, without and
            with zero-noise extrapolation.
        hidden_loss: The loss that echoes measure on a realistic device, over the calibrated one.
        decay: How fast the logarithm of a signal falls with the loss. Many errors do no harm.
        routing_growth: The loss on a chip grows as this power of the logical gates.
        correction_bound, correction_bias: The error of one correction in refinement, as shares of
            its circuit's error bound and of the raw bias. The step length removes the rest.
        series_error: The error of an eigenvalue from a time series, over the series' resolution.
        readout_share, correction_share, curvature_share, flip_share: The bias that is left in a
            vector, as shares of how far it moves with each of the run's ``Alternatives``.
        unexplained_share: The same, of the raw bias that the loss predicts and that mitigation has
            not found.
        peak_shift: How far a peak of a phase register moves, in cells, if every shot errs.
        share_error: The error of a share of successful Grover shots, if every shot errs.
        angle_error: The error of the Grover angle from pulses that rotate too far, in radians.
        uneven_decay: How much faster or slower than the others one oscillation of a series fades.
        phase_drift, phase_offset: The radians by which errors shift an oscillation, along the
            series and at its start.
        jitter: How far one circuit's signal strays from the trend of the others.
        ghost_weight: The weight that errors move to frequencies that the state does not hold. Like
            the four before it, it is for each unit of loss.
        mean_damping, mean_shift: The bias of an expectation value that no post-selection protects,
            for each unit of loss: as a share of its value, and of its observable's norm.
        mean_left: The share of that bias which zero-noise extrapolation leaves.
    """

    raw_bias: float = 0.25
    extrapolated_bias: float = 0.035
    hidden_loss: float = 1.7
    decay: float = 0.6
    routing_growth: float = 1.1
    correction_bound: float = 0.5
    correction_bias: float = 0.4
    series_error: float = 0.2

    readout_share: float = 0.31
    correction_share: float = 0.16
    curvature_share: float = 0.24
    flip_share: float = 0.37
    unexplained_share: float = 0.73

    peak_shift: float = 0.5

    share_error: float = 0.06
    angle_error: float = 0.01

    uneven_decay: float = 0.2
    phase_drift: float = 0.01
    phase_offset: float = 0.03
    jitter: float = 0.01
    ghost_weight: float = 0.3

    mean_damping: float = 1.3
    mean_shift: float = 0.25
    mean_left: float = 0.25

    def forecast_bias(self, error_free: float, extrapolated: bool) -> float:
        """The relative error that a device leaves in an answer that depends on all frequencies."""
        loss = compute_loss(error_free)
        if extrapolated:
            return min(1.0, self.extrapolated_bias * loss * (1 + loss / 4))
        return min(1.0, self.raw_bias * loss)

    def estimate_mean_bias(
        self, value: float, norm: float, error_free: float, extrapolated: bool, local_share: float
    ) -> float:
        """One sigma for the bias of a measured expectation value.

        Args:
            local_share: The share of the circuit's qubits that its observable or a neighbour acts
                on. Extrapolation mends the errors elsewhere well, since they only damp the value.
        """
        bias = compute_loss(error_free) * math.hypot(
            self.mean_damping * value, self.mean_shift * norm
        )
        return min(norm, self.mean_left * local_share * bias if extrapolated else bias)

    def estimate_peak_shift(self, error_free: float) -> float:
        """How far a device's errors may move a peak, in cells of the phase register.

        A phase δ cells off an outcome puts about δ² of its shots on the next one, and so do errors.
        """
        return self.peak_shift * math.sqrt(1 - error_free)


MODEL = DeviceModel()
