"""Noisy backends as people set them up: fake devices, Aer's noise models, and broken samplers."""

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error

import qalgos

FREE_DEVICES = ("fake_fez", "fake_marrakesh", "fake_kingston")
REALISTIC = 2  # The level of unreported noise that matches real chips; see hardware.py.


def make_free_device(case, **settings):
    """The standard test: the devices of IBM's free plan in turn, at a realistic level of noise."""
    settings = {"seeds": 2, "unreported_noise": REALISTIC} | settings
    return qalgos.Profile(FREE_DEVICES[case % len(FREE_DEVICES)], **settings)


def make_noise_model(depolarising=0.0, damping=0.0, readout=0.0):
    """The two gate errors are those of a CX. A one-qubit pulse has a tenth of them."""
    model = NoiseModel()
    if depolarising:
        model.add_all_qubit_quantum_error(depolarizing_error(depolarising, 2), ["cx"])
        model.add_all_qubit_quantum_error(depolarizing_error(depolarising / 10, 1), ["sx", "x"])
    if damping:
        decay = amplitude_damping_error(damping)
        model.add_all_qubit_quantum_error(decay.tensor(decay), ["cx"], warnings=False)
        pulse_decay = amplitude_damping_error(damping / 10)
        model.add_all_qubit_quantum_error(pulse_decay, ["sx", "x"], warnings=False)
    if readout:
        misreads = [[1 - readout, readout], [readout, 1 - readout]]
        model.add_all_qubit_readout_error(ReadoutError(misreads))
    return model


def make_noisy_aer(**errors):
    return AerSimulator(noise_model=make_noise_model(**errors))


class RandomBits(BaseSamplerV2):
    """A sampler that ignores its circuits. Each bit is 1 with the probability ``ones``."""

    def __init__(self, ones=0.5, seed=0):
        self.ones, self.rng, self.jobs = ones, np.random.default_rng(seed), []

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.jobs.append(pubs)
        job = PrimitiveJob(lambda: PrimitiveResult([self._draw(pub) for pub in pubs]))
        job._submit()
        return job

    def _draw(self, pub):
        registers = {
            register.name: BitArray.from_bool_array(
                self.rng.random((pub.shots, len(register))) < self.ones
            )
            for register in pub.circuit.cregs
        }
        return SamplerPubResult(DataBin(**registers))


UNCALIBRATED = {
    "Depolarising, 0.1%": lambda seed: make_noisy_aer(depolarising=0.001),
    "Depolarising, 0.5%, and readout, 1%": lambda seed: make_noisy_aer(
        depolarising=0.005, readout=0.01
    ),
    "Depolarising, 2%": lambda seed: make_noisy_aer(depolarising=0.02),
    "Depolarising, 5%": lambda seed: make_noisy_aer(depolarising=0.05),
    "Amplitude damping, 0.5%": lambda seed: make_noisy_aer(damping=0.005),
    "Amplitude damping, 3%": lambda seed: make_noisy_aer(damping=0.03),
    "Readout, 3%": lambda seed: make_noisy_aer(readout=0.03),
    "Random bits": lambda seed: RandomBits(0.5, seed),
    "Random bits, a tenth of them 1": lambda seed: RandomBits(0.1, seed),
}
"""Backends that report no calibration, each as a function of a seed."""
