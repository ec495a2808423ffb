"""A backend for a mmWave kit that takes phase codes and reports only received power."""

import numpy as np
from kronbeam.drivers import ArraySpec, Beam, Capture, HardwareError, Status


class PretendRadio:
    """Stands where your vendor's library would."""

    serial = "pretend-1"

    def __init__(self, elements: int, source_deg: float) -> None:
        self._wave = np.exp(-1j * np.pi * np.arange(elements) * np.sin(np.radians(source_deg)))
        self._weights = np.ones(elements)
        self._rng = np.random.default_rng(0)

    def set_phases(self, phases_deg: np.ndarray, enabled: np.ndarray) -> None:
        self._weights = np.exp(1j * np.radians(phases_deg)) * enabled

    def rssi_dbm(self) -> float:
        return 10 * np.log10(abs(self._weights @ self._wave) ** 2 + 0.1) - 70 + self._rng.normal(0, 0.05)


class PowerKit:
    def __init__(self, array: ArraySpec) -> None:
        self.array = array
        self._radio = PretendRadio(array.elements, array.options.get("source_deg", 0.0))
        self.latch(Beam.of(array))

    def tune(self, center_hz: float) -> None:
        """The kit has one channel."""

    def set_rx_gain(self, gain_db: float) -> None:
        """Its gain is fixed."""

    def latch(self, beam: Beam) -> None:
        beam.require_fits(self.array)
        try:
            self._radio.set_phases(beam.phase_codes[0] * 360 / self.array.phase_states, beam.enabled[0])
        except OSError as error:
            raise HardwareError(f"The kit refused the beam: {error}", "Check its USB cable.") from error
        self._beam = beam

    def capture(self) -> Capture:
        amplitude = np.array([[10 ** (self._radio.rssi_dbm() / 20)]], complex)
        return Capture(amplitude, self._beam, self.array.frequency_hz, self.array.sample_rate_hz)

    def status(self) -> Status:
        return Status(self._radio.serial)

    def close(self) -> None:
        """There is nothing to release."""
