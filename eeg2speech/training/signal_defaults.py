"""The settings that suit each kind of signal, in place of those that were left at the defaults for EEG."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

from eeg2speech.data.study import Study
from eeg2speech.features.power import Bands
from eeg2speech.io.signals import SIGNALS
from eeg2speech.models.base import Model
from eeg2speech.models.ridge import Ridge
from eeg2speech.preprocess.filters import Preprocess
from eeg2speech.training.features import Features

log = logging.getLogger(__name__)

_HIGH_GAMMA = ((70.0, 150.0),)
BANDS: dict[str, Bands] = {
    "eeg": ((15.0, 40.0), (40.0, 70.0)),
    "meg": ((15.0, 40.0), (40.0, 70.0)),
    "emg": ((20.0, 80.0), (80.0, 170.0), (170.0, 450.0)),
    "ecog": _HIGH_GAMMA,
    "seeg": _HIGH_GAMMA,
}
_WIDEBAND = ("emg", "ecog", "seeg")
# A slower recording of these holds a power or an envelope already.
_SLOWEST_RAW = 200


class Settings(NamedTuple):
    model: Model
    preprocess: Preprocess
    features: Features


def bands_for(study: Study) -> Bands:
    """The signal's usual bands, as far as its rate holds them."""
    return tuple(band for band in BANDS[study.signal] if band[0] < 0.4 * study.sfreq) or BANDS[study.signal]


def needs_power(study: Study) -> bool:
    """Whether a filter of the signal itself would miss most of the sound, which is in its band powers."""
    return study.signal in _WIDEBAND and study.kind != "classes" and study.sfreq >= _SLOWEST_RAW


def leads(study: Study) -> bool:
    """Whether the signal comes before the sound, as a muscle's does, and the cortex's in a speaker."""
    is_speaking = all(trial.condition != "listen" for trial in study.trials)
    return study.signal == "emg" or (study.signal in _WIDEBAND and is_speaking)


def suited(study: Study, model: Model, preprocess: Preprocess, features: Features) -> Settings:
    """The settings for a study of sound. Says what it changes, and changes nothing for EEG and MEG."""
    if study.signal not in _WIDEBAND or study.kind == "classes" or not preprocess.by_signal:
        return Settings(model, preprocess, features)
    wanted: dict[str, dict[str, Any]] = {"model": {}, "features": {}}
    if not needs_power(study):
        # The level of a power carries the response, so it gets no high-pass.
        wanted["preprocess"] = {"low": None, "high": None, "notch": None}
    else:
        top = min(BANDS[study.signal][-1][1], study.sfreq / 2)
        wanted["preprocess"] = {"high": None, "harmonics": max(1, int(top // (preprocess.notch or top)))}
        if model.takes == "signal" and "waveform" not in (features.targets or (model.predicts,)):
            wanted["features"] = {"eeg": "power"}
    if leads(study) and isinstance(model, Ridge):
        wanted["model"] = {key: getattr(Ridge().mirrored(), key) for key in ("tmin", "tmax")}
    given = Settings(model, preprocess, features)._asdict()
    changes = {
        group: {
            key: value
            for key, value in values.items()
            if getattr(given[group], key) == getattr(type(given[group]), key) != value
        }
        for group, values in wanted.items()
    }
    if told := [f"{group}.{key}={value}" for group, own in changes.items() for key, value in own.items()]:
        log.info(
            "For %s: %s. preprocess.by_signal=false keeps the defaults for EEG.",
            SIGNALS[study.signal].name,
            " ".join(told).replace("=None", "=null"),
        )
    return Settings(**{group: replace(given[group], **own) for group, own in changes.items()})
