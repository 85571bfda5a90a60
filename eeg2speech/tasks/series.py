"""Tasks whose target runs in time beside the EEG, such as acoustic features and an envelope."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from eeg2speech.data.cache import Stored, digest, stored
from eeg2speech.data.sounds import Passages, sound_prints
from eeg2speech.data.splits import excerpts, sound_numbers
from eeg2speech.data.study import Fold, Group, Trial, span
from eeg2speech.errors import InputError
from eeg2speech.evaluation import chance
from eeg2speech.evaluation.ablation import Part, series_ablation
from eeg2speech.evaluation.alignment import Alignment, find_alignment
from eeg2speech.evaluation.attention import Counts, window_counts
from eeg2speech.evaluation.evaluator import Evaluation, FoldTest, Scored, Summariser
from eeg2speech.evaluation.evidence import Evidence
from eeg2speech.evaluation.fingerprints import TrainingFingerprints
from eeg2speech.evaluation.pattern import activation_pattern, covariance
from eeg2speech.evaluation.predictor import Predictor
from eeg2speech.evaluation.probes import Importance, matched_noise, series_importance
from eeg2speech.evaluation.response import response_evidence
from eeg2speech.evaluation.scalp import Scalp
from eeg2speech.evaluation.scores import Output, plain_scores, sound_scores
from eeg2speech.evaluation.series import SeriesResult, SeriesSummariser
from eeg2speech.evaluation.summary import Spread, mean_defined
from eeg2speech.evaluation.verdict import TaskKeys
from eeg2speech.evaluation.words import transcribe, word_errors
from eeg2speech.features.frontend import Frontend
from eeg2speech.features.names import FEATURES
from eeg2speech.features.speech import MEL_BANDS, MEL_RATE, decibels, envelope_of, log_mel
from eeg2speech.features.target import Target
from eeg2speech.io.progress import run_through
from eeg2speech.io.signals import SIGNALS
from eeg2speech.models.vocoders import fitted, to_sound
from eeg2speech.parallel import in_threads
from eeg2speech.preprocess.filters import Preprocess
from eeg2speech.preprocess.resample import resample
from eeg2speech.report import figures
from eeg2speech.report.listening import attention_curve, pattern_figure
from eeg2speech.report.run_report import Sample, Section, Shown, players
from eeg2speech.tasks.base import Array, Task

if TYPE_CHECKING:
    from eeg2speech.models.base import Model

_IN_DECIBELS = ("mel", "f4")
# Spectra are cut off this far below their 99th percentile.
_DYNAMIC_RANGE = 60
_SHAPE_SECONDS = 600
# Rows of one feature on which the chance tests run, so that 384 of the tempogram do not outvote the rest.
_TRACED_ROWS = 8
# STOI below the first is not understood, and above the second mostly is.
_HARDLY, _LIKELY = 0.6, 0.75
_LONGEST_WINDOW = 30.0
# Of each subject and condition, for the activation pattern.
_PATTERN_SECONDS = 300
# By which a user's function may miss the length of a trial.
_SPARE_FRAMES = 2


class _Predicted(NamedTuple):
    """A trial's values by source, before any vocoder. `has_pattern` counts it in the activation pattern."""

    trial: Trial
    true: Output
    mean: Output
    model: Array
    noise_input: Array
    ridge: Array | None
    has_pattern: bool


@dataclass
class AcousticFeatures(Task):
    """Any of the acoustic features, each scored on its own. The other tasks of sound are special cases."""

    keys: ClassVar[TaskKeys] = TaskKeys("features")
    losses: ClassVar[tuple[str, ...]] = (
        "mse",
        "l1",
        "pearson",
        "pearson_l1",
        "l1_stoi",
        "stft",
        "contrastive",
    )
    validation_seconds: ClassVar[float | None] = 10
    probed_seconds: ClassVar[float] = 2
    scaling_seconds: ClassVar[float] = 1200
    ablated_seconds: ClassVar[float] = 120
    analyses_in_threads: ClassVar[bool] = True

    _stored: dict[str, Stored] = field(default_factory=dict, init=False)
    _transcripts: dict[bytes, str] = field(default_factory=dict, init=False)
    _patterned: dict[Group, float] = field(default_factory=dict, init=False)
    _steady: tuple[Target, Array] | None = field(default=None, init=False)

    def model_for(self, model: "Model") -> "Model":
        if model.predicts == "classes":
            raise self._not_for_classes()
        if model.predicts == "any":
            # Its crops are also its windows, and a window is no longer than the longest trial.
            longest = span(0, max(trial.duration for trial in self.study.trials), self.rate)[1] / self.rate
            model = replace(model, crop=min(model.crop or _LONGEST_WINDOW, longest))
        return super().model_for(model)

    def frontend_for(self, frontend: Frontend, preprocess: Preprocess) -> Frontend:
        if frontend.summary:
            raise self._not_for_classes()
        if preprocess.resample or preprocess.baseline:
            raise InputError(
                "preprocess.resample and preprocess.baseline are for classifiers. Leave them out."
            )
        return frontend

    def fit_target(self, trials: Sequence[Trial]) -> Target:
        """Each row's mean, and one scale a feature, so that a feature's loss is its squared error, scaled."""
        self.fill_cache(sample := excerpts(trials, self.scaling_seconds))
        values = np.hstack([self.values(trial) for trial in sample])
        if not np.ptp(values, axis=1).any():
            raise InputError(
                f"the training sound of data={self.study.name} is silent or constant. Check the audio."
            )
        dims = tuple(MEL_BANDS if n == "mel" else FEATURES[n].dims for n in self.names[:-1])
        dims += (len(values) - sum(dims),)
        floor, scale = np.full((2, len(values)), np.finfo(np.float32).min, np.float32)
        target = Target(
            names=self.names, dims=dims, rate=self.rate, mean=floor.copy(), scale=scale, floor=floor
        )
        for name, rows in target.rows.items():
            if name in _IN_DECIBELS:
                floor[rows] = np.percentile(values[rows], 99) - _DYNAMIC_RANGE
            floored = np.maximum(values[rows], floor[rows, None])
            target.mean[rows] = floored.mean(axis=1, dtype=np.float64)
            scale[rows] = np.sqrt(floored.var(axis=1, dtype=np.float64).mean()) or 1
        return target

    def values(self, trial: Trial) -> Array:
        """At the end of a sound, the last frame is repeated."""
        assert trial.sound is not None
        whole = self._analysis(trial.sound)
        first, last = span(trial.offset, trial.duration, self.rate)
        return fitted(whole.read(min(first, whole.shape[1] - 1), min(last, whole.shape[1])), last - first)

    def fill_cache(self, trials: Sequence[Trial]) -> None:
        sounds = list(
            {t.sound.key: t.sound for t in trials if t.sound and t.sound.key not in self._stored}.values()
        )
        # Spectra are many times the size of their sound.
        size = 8 * max((sound.nbytes for sound in sounds), default=0)
        each = partial(in_threads, item_bytes=size) if self.analyses_in_threads else map
        run_through(each(self._analysis, sounds), "analysing", len(sounds), "sound")

    def baseline(self) -> tuple["Model", Task]:
        from eeg2speech.models.ridge import Ridge

        return Ridge(), self

    def check_decoder(self, frontend: Frontend, target: Target) -> None:
        if target.classes:
            raise InputError(
                f"data={self.study.name} has sound, and the model predicts classes. Give data with classes."
            )

    def prediction(self, returned: Any, trial: Trial, target: Target) -> Array:
        rows, frames = len(target.mean), span(0, trial.duration, self.rate)[1]
        values = np.atleast_2d(np.squeeze(np.asarray(returned, np.float32)))
        values = values.T if len(values) != rows else values
        if values.ndim != 2 or len(values) != rows or abs(values.shape[1] - frames) > _SPARE_FRAMES:
            raise InputError(
                f"the function returned shape {np.shape(returned)} for trial {trial.name}, and "
                f"{', '.join(self.names)} at {self.rate:g} Hz has shape ({rows}, {frames}). Return that."
            )
        return values

    def fingerprints(self, trials: Sequence[Trial], target: Target) -> TrainingFingerprints:
        distinct = {(trial.sound and trial.sound.key, trial.offset): trial for trial in trials}
        sample = excerpts(list(distinct.values()), _SHAPE_SECONDS)
        shape = chance.common_shape(self._trace(self._true(trial, target), target) for trial in sample)
        return TrainingFingerprints.of(self.study, trials, shape)

    def score(self, test: FoldTest, fold: int, rng: np.random.Generator) -> Iterator[Scored]:
        # A vocoder of the user's, or a neural one, gets one trial at a time.
        each = partial(in_threads, item_bytes=self.trial_bytes) if self.listening.is_built_in else map
        for result, outputs in each(partial(self._scored, test, fold), self._predicted(test, rng)):
            transcript = self._transcript(result.trial, outputs["true"], outputs, result.scores)
            yield replace(result, transcript=transcript), outputs

    def importance(self, test: FoldTest) -> Importance:
        return series_importance(test.model, test.trials, self.probed_seconds)

    def evidence(self, trials: Sequence[Trial], scalp: Scalp, seed: int) -> Evidence:
        return response_evidence(self.study, trials, scalp)

    def ablation(
        self, model: Predictor, trials: Sequence[Trial], parts: Mapping[str, Part]
    ) -> dict[str, float]:
        target = model.target
        rows = partial(self._ablated_rows, target)
        return series_ablation(model, trials, parts, self.values, rows, self.ablated_seconds)

    def alignment(self, seed: int) -> Alignment | None:
        return find_alignment(self.study, seed)

    def summariser(self, results: list[Any], seed: int) -> Summariser:
        return SeriesSummariser(self.units([r.trial for r in results]), self._trace_rate(), seed)

    def units(self, trials: Sequence[Trial]) -> Mapping[str, int]:
        return sound_numbers(trials, Passages(sound_prints(self.study, trials)), related=False)

    def remark(self, metrics: dict[str, Any]) -> str:
        if (stoi := metrics["test"].get("stoi")) is None:
            return ""
        if stoi < _HARDLY:
            return f"its sound is not intelligible (STOI {stoi:.2f})"
        how = "likely to be understood" if stoi >= _LIKELY else "hard to understand"
        return f"its speech is {how} (STOI {stoi:.2f})"

    def arrays(self, result: Any, outputs: dict[str, Output], target: Target) -> dict[str, Any]:
        return {"true": self._array(outputs["true"]), "predicted": self._array(outputs["test"])}

    def audible(self, output: Output, target: Target) -> Output:
        if output.audio is not None or output.values is None or not target.is_audible:
            return output
        return Output(output.values, to_sound(target, output.values, self.listening.vocoder))

    def section(
        self,
        evaluation: Evaluation,
        target: Target,
        samples: Sequence[Sample],
        folds: Sequence[Fold],
        folder: Path,
    ) -> Section:
        shown = [Shown(sample, _pair(sample, target), players(sample)) for sample in samples]
        by_lag = chance.score_by_lag(
            [result.traces["test"] for result in evaluation.results], self._trace_rate()
        )
        time_label = f"{SIGNALS[self.study.signal].name} after the sound (ms)"
        plots = {"attention": curve} if (curve := attention_curve(evaluation.metrics)) else {}
        parts = [result.covariance for result in evaluation.results if result.covariance]
        if pattern := activation_pattern(parts, self._trace_rate()):
            pattern.save(folder / "pattern.npz", self.study.channels)
            plots["pattern"] = pattern_figure(pattern, self.study, time_label)
        return Section("series.html", target, time_label, plots, shown=shown, by_lag=by_lag)

    @cached_property
    def _plays(self) -> Counter[tuple[Group, Stored | None]]:
        return Counter((trial.group, trial.sound) for trial in self.study.trials)

    def _attention(
        self, trial: Trial, true: Output, outputs: dict[str, Output], target: Target
    ) -> dict[str, Counts]:
        if trial.distractor is None:
            return {}
        sounds = self._trace(true, target), self._trace(self._true(trial.ignored(), target), target)
        return {
            s: window_counts(self._trace(o, target), *sounds, self._trace_rate()) for s, o in outputs.items()
        }

    def _identity(self) -> object:
        """What decides the values, besides the sound and the rates."""
        return self.study.kind, self.names

    def _analysis(self, sound: Stored) -> Stored:
        """The values for a whole sound file. Each is analysed once, and cached."""
        if sound.key not in self._stored:
            key = digest("target", sound.key, self.study.sound_rate, self._identity(), self.rate)
            self._stored[sound.key] = stored(key, lambda: self._analyse(sound.read()))
        return self._stored[sound.key]

    def _analyse(self, sound: Array) -> Array:
        parts = {"mel": log_mel(sound[0], self.rate)} if "mel" in self.names else {}
        if others := [name for name in self.names if name != "mel"]:
            import torch

            from eeg2speech.features.acoustic import acoustic_features

            [found] = acoustic_features([torch.from_numpy(sound[0])], others, frame_rate=self.rate)
            parts |= {name: values.numpy() for name, values in found.items()}
        if "f4" in parts:
            parts["f4"] = decibels(parts["f4"])
        frames = min(part.shape[1] for part in parts.values())
        return np.vstack([parts[name][:, :frames] for name in self.names])

    def _true(self, trial: Trial, target: Target) -> Output:
        return Output(target.floored(self.values(trial)), self.study.sound_of(trial))

    def _predicted(self, test: FoldTest, rng: np.random.Generator) -> Iterator[_Predicted]:
        """All that depends on the order of the trials."""
        model, trials, target = test.model, test.trials, test.model.target
        probes = (None, lambda eeg, _: matched_noise(eeg, rng))
        own = model.predict_each((trial, perturb) for trial in trials for perturb in probes)
        ridge = None
        if test.ridge is not None and test.ridge is not model:
            ridge = test.ridge.predict_each((trial, None) for trial in trials)
        for trial in trials:
            true, seconds = self._true(trial, target), self._patterned.get(trial.group, 0)
            self._patterned[trial.group] = seconds + trial.duration
            values = next(own), next(own), None if ridge is None else next(ridge)
            yield _Predicted(trial, true, self._mean(target, true), *values, seconds < _PATTERN_SECONDS)

    def _scored(self, test: FoldTest, fold: int, predicted: _Predicted) -> Scored:
        trial, true, target = predicted.trial, predicted.true, test.model.target
        outputs = self._outputs(test, predicted)
        # Ridge may be the model itself.
        distinct = {id(o): o for o in outputs.values()}
        scored = {key: self._scores(true, output, target) for key, output in distinct.items()}
        scores = {source: dict(scored[id(output)]) for source, output in outputs.items()}
        traces = self._traces(true, outputs, target, test.shape)
        for source, trace in traces.items():
            scores[source]["r_beyond_shape"] = float(trace.curve[0])
        spreads = {prefix: Spread(values) for prefix, values in self._parts(true, target).items()}
        output, rate = self._trace(outputs["test"], target), self._trace_rate()
        result = SeriesResult(
            trial,
            scores,
            spreads,
            traces,
            fold=fold,
            attention=self._attention(trial, true, {source: outputs[source] for source in traces}, target),
            output=output if self._plays[trial.group, trial.sound] > 1 else None,
            covariance=covariance(self.study, trial, output[0], rate) if predicted.has_pattern else None,
        )
        return result, {"true": true, **outputs}

    def _outputs(self, test: FoldTest, predicted: _Predicted) -> dict[str, Output]:
        target, true = test.model.target, predicted.true
        outputs = {"test": self._output(target, predicted.model, true)}
        if (audio := outputs["test"].audio) is not None:
            outputs["silence"] = Output(None, np.zeros_like(audio))
        outputs["mean"] = predicted.mean
        if test.ridge is test.model:
            outputs["ridge"] = outputs["test"]
        elif test.ridge is not None and predicted.ridge is not None:
            outputs["ridge"] = self._output(test.ridge.target, predicted.ridge, true)
        return outputs | {"noise_input": self._output(target, predicted.noise_input, true)}

    def _output(self, target: Target, values: Array, true: Output) -> Output:
        """A prediction of `target`, which for the control may be another than this task's."""
        assert true.values is not None
        audio = None
        if target.is_speech and true.audio is not None:
            audio = fitted(to_sound(target, values, self.listening.vocoder), len(true.audio))
        return Output(fitted(values, true.values.shape[1]) if target.names == self.names else None, audio)

    def _mean(self, target: Target, true: Output) -> Output:
        """The training mean at every frame. Its sound is steady, so one stretch serves all trials."""
        assert true.values is not None
        values = np.broadcast_to(target.mean[:, None], true.values.shape)
        if not target.is_speech or true.audio is None:
            return Output(values, None)
        if not self._steady or self._steady[0] is not target or len(self._steady[1]) < len(true.audio):
            self._steady = target, to_sound(target, np.hstack([values, values]), self.listening.vocoder)
        return Output(values, fitted(self._steady[1], len(true.audio)))

    def _parts(self, output: Output, target: Target) -> dict[str, Array]:
        """What has an RMSE and an r of its own, by the prefix of their keys."""
        if output.values is None:
            return {}
        parts = {f"{name}.": output.values[rows] for name, rows in target.rows.items()}
        return parts | ({"": output.values} if len(self.names) == 1 else {})

    def _scores(self, true: Output, predicted: Output, target: Target) -> dict[str, float]:
        wanted = self._parts(true, target)
        scores: dict[str, float] = {}
        for prefix, values in self._parts(predicted, target).items():
            scores |= plain_scores(wanted[prefix], values, prefix)
        scores.setdefault("r", mean_defined([value for key, value in scores.items() if key.endswith(".r")]))
        return scores if predicted.audio is None else scores | sound_scores(true, predicted)

    def _traces(
        self, true: Output, outputs: dict[str, Output], target: Target, shape: Any
    ) -> dict[str, chance.Trace]:
        whole = self._trace(true, target)
        start, stop = (round(seconds * self._trace_rate()) for seconds in chance.middle(*self._level(true)))
        frames = slice(start, stop) if min(stop, whole.shape[1]) - start >= 8 else slice(None)
        residue = chance.beyond_shape(whole, shape, frames)
        return {
            source: chance.Trace(residue, self._trace(outputs[source], target)[:, frames])
            for source in ("test", "ridge", "noise_input")
            if source in outputs
        }

    def _trace(self, output: Output, target: Target) -> Array:
        """The rows on which the chance tests run."""
        assert output.values is not None
        parts = [output.values[rows] for rows in target.rows.values()]
        return np.vstack([part[:: -(-len(part) // _TRACED_ROWS)] for part in parts])

    def _ablated_rows(self, target: Target, values: Array) -> Array:
        """What is compared in an ablation, which makes no sound: a vocoder would cost more than the model."""
        return target.standardised(values)

    def _trace_rate(self) -> float:
        return self.rate

    def _level(self, true: Output) -> tuple[Array, float]:
        """How loud the true sound is over time, and the rate of that."""
        return envelope_of(true.mel), MEL_RATE

    def _array(self, output: Output) -> Array | None:
        return output.values

    def _transcript(
        self, trial: Trial, true: Output, outputs: dict[str, Output], scores: dict[str, dict[str, float]]
    ) -> str:
        """Also adds word error rates to `scores`: the model's, its own on noise, and the true sound's."""
        whisper, heard = self.listening.whisper, outputs["test"].audio
        if not (whisper and trial.text) or true.audio is None or heard is None:
            return ""
        if (key := true.audio[::100].tobytes()) not in self._transcripts:
            self._transcripts[key] = transcribe(true.audio, whisper)
        transcript, noise = transcribe(heard, whisper), outputs["noise_input"].audio
        assert noise is not None
        for source, name, text in (
            ("test", "wer", transcript),
            ("test", "wer_of_true_sound", self._transcripts[key]),
            ("noise_input", "wer", transcribe(noise, whisper)),
        ):
            errors, scores[source]["words"] = word_errors(trial.text, text, whisper)
            scores[source][name] = errors / max(1, scores[source]["words"])
        return transcript

    def _not_for_classes(self) -> InputError:
        return InputError(
            f"data={self.study.name} has sound, and this model or these features are for classes. "
            "Pass model=mel_decoder and leave out features=, or use data with labels, such as data=events."
        )


class Envelope(AcousticFeatures):
    """The envelope of the audio."""

    keys = TaskKeys("envelope")

    def _array(self, output: Output) -> Array | None:
        return None if output.values is None else output.values[0]


class GivenEnvelope(Envelope):
    """The envelope of a study that has no audio."""

    def _analyse(self, sound: Array) -> Array:
        return resample(sound, self.study.sound_rate, self.rate)

    def _true(self, trial: Trial, target: Target) -> Output:
        return Output(self.values(trial), None)

    def _level(self, true: Output) -> tuple[Array, float]:
        assert true.values is not None
        return true.values[0], self.rate


def _pair(sample: Sample, target: Target) -> Figure:
    true, predicted = sample.outputs["true"], sample.outputs["test"]
    if target.is_speech:
        return figures.sound_pair(true, predicted)
    assert true.values is not None and predicted.values is not None
    return figures.course_pair(true.values[0], predicted.values[0], target.rate, target.names[0])
