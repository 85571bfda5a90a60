"""From settings and training trials to an untrained decoder, with its front end and target fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eeg2speech.data.splits import Fold, by
from eeg2speech.data.study import DataSet, Group, Study, Trial
from eeg2speech.features import power
from eeg2speech.features.epochs import EPOCH_FEATURES
from eeg2speech.features.frontend import Frontend
from eeg2speech.io.channels import match
from eeg2speech.io.paths import expanded
from eeg2speech.models.base import Model
from eeg2speech.models.ridge import Ridge
from eeg2speech.preprocess.filters import Preprocess
from eeg2speech.preprocess.ica import Cleaning
from eeg2speech.tasks.base import Listening, Task
from eeg2speech.tasks.choice import choose_task, task_of_decoder
from eeg2speech.training.datasets import TrialDataset, dataset_for
from eeg2speech.training.decoder import Decoder
from eeg2speech.training.features import Features
from eeg2speech.training.inputs import Inputs, fit_cleanings, fit_pca, fit_scaling
from eeg2speech.training.signal_defaults import bands_for, leads, needs_power


class Prepared(NamedTuple):
    """A decoder with its `dataset`, and what ICA removed for each group, if it ran."""

    dataset: TrialDataset
    cleanings: Mapping[Group, Cleaning]


def task_for(
    data: DataSet,
    study: Study,
    model: Model,
    preprocess: Preprocess,
    features: Features,
    listening: Listening | None = None,
) -> Task:
    """The task that these settings come to."""
    rates = {"frame_rate": features.frame_rate, "epoch_rate": preprocess.resample}
    named = expanded(features.speech_model)
    encoder = str(named.absolute()) if named.is_dir() else features.speech_model, features.layer
    return choose_task(
        data, study, features.targets, usual=model.predicts, listening=listening, encoder=encoder, **rates
    )


def filtering(study: Study, preprocess: Preprocess, rate: float, live: bool = False) -> Frontend:
    """A front end that only filters, re-references and resamples to `rate`."""
    return Frontend(
        channels=study.channels,
        sfreq=study.sfreq,
        sections=preprocess.sections(study.sfreq, live),
        taps=preprocess.taps(study.sfreq, live),
        causal=preprocess.is_causal(live),
        keep=preprocess.keep
        and tuple(study.channels[i] for i in match(study.channels, preprocess.keep, f"data={study.name}")),
        average=preprocess.reference == "average",
        kind="signal",
        rate=rate,
        signal=study.signal,
        is_volts=study.is_volts,
    )


def prepare(
    task: Task, fold: Fold, model: Model, preprocess: Preprocess, features: Features, seed: int
) -> Prepared:
    """Everything fitted here sees the fold's training trials only."""
    study, model = task.study, task.model_for(model)
    kind = features.eeg or model.takes
    frontend = replace(
        filtering(study, preprocess, task.rate / model.upsampling(task.names), model.live),
        kind="statistics" if kind == "statistics" else "signal",
        window=features.window,
        clamp=model.clamp,
        summary=kind if kind in EPOCH_FEATURES else None,
        order=features.order,
        bands=features.bands,
    )
    if kind == "power":
        frontend = _with_power(frontend, study)
    frontend = task.frontend_for(frontend, preprocess)
    groups = dict(sorted(by(fold.train, lambda trial: trial.group).items()))
    trials = list(groups.values())
    cleanings = fit_cleanings(study, frontend, trials, seed) if preprocess.ica else []
    if cleanings:
        matrices = np.array([cleaning.matrix for cleaning in cleanings], np.float32)
        frontend = replace(frontend, cleaning=matrices)
    inputs = _scaled(Inputs(frontend), trials)
    if frontend.kind == "statistics" and features.components:
        pca = fit_pca(inputs, trials, features.components, seed)
        inputs = inputs.refitted(replace(inputs.frontend, pca=pca))
    return Prepared(_dataset(task, fold, model, inputs, trials), dict(zip(groups, cleanings, strict=False)))


def prepare_baseline(main: TrialDataset, fold: Fold) -> TrialDataset:
    """The task's linear control, with the model's cleaning, scaling and lags; or `main`, if it is that."""
    model, task = main.task.baseline()
    decoder = main.decoder
    model = replace(model, clamp=decoder.frontend.clamp)
    if isinstance(model, Ridge):
        model = model.mirrored() if leads(task.study) else model
        model = model.spanning(decoder.model, decoder.network, decoder.frontend.rate)
    if decoder.model == model and decoder.frontend.kind != "statistics" and not decoder.frontend.summary:
        return main
    frontend = replace(decoder.frontend, rate=task.rate, pca=None, summary=None)
    if frontend.kind == "statistics":
        frontend = replace(frontend, kind="signal", window=None)
        # The statistics include the power, so a control without it would flatter the model.
        frontend = _with_power(frontend, task.study) if needs_power(task.study) else frontend
    grouped = by(fold.train, lambda trial: trial.group)
    trials = [grouped[group] for group in decoder.groups if group in grouped]
    if frontend.cleaning is not None:
        frontend = replace(frontend, cleaning=frontend.cleaning[[g in grouped for g in decoder.groups]])
    inputs = _scaled(main.inputs.refitted(replace(frontend, centre=None, scale=None)), trials)
    return _dataset(task, fold, model, inputs, trials)


def dataset_of(
    decoder: Decoder, data: DataSet, study: Study, listening: Listening | None = None
) -> TrialDataset:
    """A trained decoder's view of a study that has its channels and rate."""
    return dataset_for(decoder, task_of_decoder(data, study, decoder.frontend, decoder.target, listening))


def signatures(study: Study, decoder: Decoder) -> dict[str, int]:
    """The group's number for each recording that belongs to exactly one of the decoder's groups."""
    owners = {
        key: {trial.group for trial in trials} for key, trials in by(study.trials, Trial.signature).items()
    }
    return {
        key: decoder.groups.index(group)
        for key, groups in owners.items()
        if len(groups) == 1 and (group := groups.pop()) in decoder.groups
    }


def _with_power(frontend: Frontend, study: Study) -> Frontend:
    window = frontend.window or max(power.WINDOW, 1 / frontend.rate)
    return replace(frontend, kind="power", window=window, bands=frontend.bands or bands_for(study))


def _scaled(inputs: Inputs, trials: list[list[Trial]]) -> Inputs:
    centre, scale = fit_scaling(inputs, dict(enumerate(trials)), len(trials))
    return inputs.refitted(replace(inputs.frontend, centre=centre, scale=scale))


def _dataset(task: Task, fold: Fold, model: Model, inputs: Inputs, trials: list[list[Trial]]) -> TrialDataset:
    decoder = Decoder(
        model=model,
        frontend=inputs.frontend,
        target=task.fit_target(fold.train),
        groups=tuple(group[0].group for group in trials),
        simulated=task.study.simulated,
    )
    return dataset_for(decoder, task, inputs)
