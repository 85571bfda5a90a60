"""The band-pass and notch, zero-phase or causal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from eeg2speech.errors import InputError, check_range

_NOTCH_QUALITY = 30
LARGEST_EEG = 50e-6
_SAMPLES_AT_ONCE = 2**22


@dataclass(kw_only=True)
class Preprocess:
    """How raw EEG is cleaned: a Butterworth band from `low` to `high` Hz, a notch, and optionally ICA.

    None turns an edge or the notch off, as does a frequency that the recording's rate cannot hold.
    `phase="auto"` is causal for a model that is meant to run live, and zero-phase for the others. `order`
    None is 4, but 1 for a causal edge below 1 Hz, where more would distort the slow course of speech.
    `notch_width` is in hertz; None is a thirtieth of the notch. `keep` names the channels that go on to the
    model after ICA and the `reference`, which use all.

    The notch is repeated at its multiples, up to `harmonics` in all. With `by_signal`, settings that are left
    at their defaults give way to those for EMG, ECoG or sEEG.

    With `design="fir"` a zero-phase band is MNE's default filter, which passes `low` to `high` in full.

    For a classifier, `resample` is the rate of its input, and `baseline` the seconds from an epoch's start
    whose mean is subtracted.
    """

    low: float | None = 0.1
    high: float | None = 70.0
    order: int | None = None
    notch: float | None = 60.0
    phase: Literal["auto", "zero", "causal"] = "auto"
    ica: bool = False
    design: Literal["butterworth", "fir"] = "butterworth"
    notch_width: float | None = None
    reference: Literal["average"] | None = None
    keep: tuple[str, ...] | None = None
    resample: float | None = None
    baseline: tuple[float, float] | None = None
    harmonics: int = 1
    by_signal: bool = True

    def __post_init__(self) -> None:
        check_range("preprocess.order", 1 if self.order is None else self.order, 1, 8)
        check_range("preprocess.harmonics", self.harmonics, 1, 20)
        for key in ("low", "high", "notch", "notch_width", "resample"):
            if getattr(self, key) is not None:
                check_range(f"preprocess.{key}", getattr(self, key), 0.001)
        if self.low and self.high and self.low >= self.high:
            raise InputError(
                f"preprocess.low={self.low:g} is not below preprocess.high={self.high:g}. Swap them."
            )

    def is_causal(self, live: bool) -> bool:
        """Whether the filter runs forwards only, for a model that is or is not meant to run `live`."""
        return live if self.phase == "auto" else self.phase == "causal"

    def taps(self, sfreq: float, live: bool = False) -> NDArray[np.float32] | None:
        """The band as a symmetric FIR filter, if it is one; `sections` then holds only the notch."""
        high = self.high if self.high and self.high < sfreq / 2 else None
        if self.design != "fir" or self.is_causal(live) or not (self.low or high):
            return None
        from mne.filter import create_filter

        return create_filter(None, sfreq, self.low, high, verbose="error").astype(np.float32)

    def sections(self, sfreq: float, live: bool = False) -> NDArray[np.float64]:
        """The filter as second-order sections, shape (n, 6); n is 0 when nothing is filtered."""
        if self.low and self.low >= sfreq / 2:
            raise InputError(f"preprocess.low={self.low:g} leaves nothing of EEG at {sfreq:g} Hz. Lower it.")
        parts = [np.zeros((0, 6))]
        high = self.high if self.high and self.high < sfreq / 2 else None
        gentle = self.low and self.low < 1 and self.order is None and self.is_causal(live)
        is_butterworth = self.design != "fir" or self.is_causal(live)
        if is_butterworth and self.low and high and not gentle:
            parts.append(
                scipy.signal.butter(self.order or 4, (self.low, high), "bandpass", fs=sfreq, output="sos")
            )
        elif is_butterworth:
            edges = (
                (self.low, "highpass", 1 if gentle else self.order or 4),
                (high, "lowpass", self.order or 4),
            )
            parts += [
                scipy.signal.butter(order, at, kind, fs=sfreq, output="sos")
                for at, kind, order in edges
                if at
            ]
        for number in range(1, self.harmonics + 1):
            if self.notch and (hertz := number * self.notch) < sfreq / 2:
                quality = hertz / self.notch_width if self.notch_width else number * _NOTCH_QUALITY
                parts.append(scipy.signal.tf2sos(*scipy.signal.iirnotch(hertz, quality, fs=sfreq)))
        return np.concatenate(parts)


def apply_filter(
    eeg: NDArray[np.floating],
    sections: NDArray[np.float64],
    causal: bool,
    taps: NDArray[np.float32] | None = None,
) -> NDArray[np.float32]:
    """Filter `eeg`, shape (channels, time), forwards only or with zero phase, which `taps` need."""
    if not len(sections) and taps is None:
        return np.asarray(eeg, np.float32)
    n = eeg.shape[1]
    if not causal:
        gain, turn = np.ones(n), np.exp(-1j * np.pi * np.arange(n) / n)
        for b0, b1, b2, a0, a1, a2 in sections:
            gain *= np.abs((b0 + turn * (b1 + turn * b2)) / (a0 + turn * (a1 + turn * a2))) ** 2
        if taps is not None:
            # Wrapped around its middle, a symmetric filter has a real spectrum.
            wrapped = np.bincount((np.arange(len(taps)) - len(taps) // 2) % (2 * n), taps, 2 * n)
            gain *= scipy.fft.rfft(wrapped).real[:n]
    result, step = np.empty(eeg.shape, np.float32), max(1, _SAMPLES_AT_ONCE // n)
    for first in range(0, len(eeg), step):
        rows = eeg[first : first + step]
        if causal:
            rows = rows.astype(np.float64)
            rows = scipy.signal.sosfilt(sections, rows, zi=resting_state(sections, rows[:, 0]))[0]
        else:
            # Equal to filtering forwards and backwards over an endlessly mirrored signal. A 0.1 Hz edge
            # rings for longer than an utterance lasts, so any finite padding would leave a transient.
            # Single precision is nearly twice as fast, and enough once the electrode's offset is set aside.
            offset = rows.mean(axis=1, keepdims=True, dtype=np.float64).astype(rows.dtype)
            spectra = scipy.fft.dct(np.asarray(rows - offset, np.float32), overwrite_x=True)
            spectra *= gain.astype(np.float32)
            rows = scipy.fft.idct(spectra, overwrite_x=True)
            rows += offset * gain[0]
        result[first : first + step] = rows
    return result


def resting_state(sections: NDArray[np.float64], first: NDArray[np.floating]) -> NDArray[np.float64]:
    """Filter state, shape (sections, channels, 2), for a recording whose `first` sample is in volts.

    Electrode offsets are taken to have always been there. Without them the filter starts from zero: taking
    an ordinary sample for an offset would add a transient of seconds.
    """
    offsets = first if np.median(np.abs(first)) > LARGEST_EEG else np.zeros_like(first)
    return scipy.signal.sosfilt_zi(sections)[:, None, :] * offsets[None, :, None]
