"""What data sets of a lab's own EEG and sound share: their settings, their checks and their loading."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from eeg2speech.data.cache import Stored
from eeg2speech.data.envelopes import USUAL_FRAME_RATE, envelope_rate, is_array, store_array
from eeg2speech.data.ingest import Description, describe, store_audio, store_eeg, store_stretched, store_track
from eeg2speech.data.loopback import without_loopback
from eeg2speech.data.manifest import Findings, Pair
from eeg2speech.data.pairing import Pairing, Window
from eeg2speech.data.recorded import Recorded, usable_channels, with_data_keys
from eeg2speech.data.study import AUDIO_RATE, Study, Trial
from eeg2speech.errors import InputError, check_range
from eeg2speech.io import limits
from eeg2speech.io.progress import progress_bar, run_through
from eeg2speech.io.read import ReadOptions, Source
from eeg2speech.parallel import in_threads

_CONDITIONS = {"listen": "listen", "heard": "listen", "spoken": "spoken", "speak": "spoken"}

# Describes a recording once; None if an earlier row already found it unreadable.
Opener = Callable[[Source, ReadOptions], Description | None]


@dataclass(frozen=True)
class Plan:
    """The recordings and trials of a data set, and their common channels and rate, before any is loaded."""

    files: list[Description]
    windows: list[Window]
    channels: tuple[str, ...]
    sfreq: float
    # None if the sounds are audio.
    envelope_rate: float | None = None


@dataclass(kw_only=True)
class Paired(Recorded):
    """EEG with the sound that was heard or spoken.

    The sound, or its `audio_channel`, came `audio_delay` seconds later than the starts or markers say.
    With clocks `audio_drift` ppm apart, what is listed at `t` came at `t * (1 + audio_drift / 1e6)`. With
    `audio_stretch`, each sound began on time and lasted so many ppm longer.
    Lengths may differ by `tolerance` seconds, and trials under `min_duration` seconds are dropped.
    """

    audio_channel: int | None = None
    audio_delay: float = 0.0
    audio_drift: float = 0.0
    audio_stretch: float = 0.0
    tolerance: float = 0.25
    min_duration: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("data.audio_channel", 1 if self.audio_channel is None else self.audio_channel, 1)
        check_range("data.audio_delay", self.audio_delay, -10, 10)
        check_range("data.audio_drift", self.audio_drift, -50_000, 50_000)
        check_range("data.audio_stretch", self.audio_stretch, -50_000, 50_000)
        check_range("data.tolerance", self.tolerance, 0)
        check_range("data.min_duration", self.min_duration, 0.01)

    @abstractmethod
    def _pairs(self, findings: Findings, opened: Opener) -> Sequence[Pair]:
        """The rows to load."""

    def simulated(self) -> str:
        """What the simulation was; empty for real recordings."""
        return ""

    def plan(self, findings: Findings) -> Plan:
        """Open every file and place every trial, putting all that is wrong into `findings`."""
        pairing = Pairing(
            self.audio_delay, self.tolerance, self.min_duration, findings, self.audio_drift / 1e6
        )
        files: dict[tuple, Description | None] = {}

        def opened(source: Source, options: ReadOptions) -> Description | None:
            is_path = isinstance(source, str | Path)
            if (key := (str(source) if is_path else id(source), options)) not in files:
                files[key] = None
                files[key] = describe(
                    source, options, None if is_path else f"recording {len(files)}"
                ).on_true_time()
            return files[key]

        windows, pairs, listed = [], self._pairs(findings, opened), dict[Description, None]()
        is_given = self.split == "given" and any(pair.split for pair in pairs)
        if not is_given and any(pair.split for pair in pairs):
            findings.notes.append(f"The split column is not used, since data.split is {self.split}.")
        # A channel that is the sound of any row is no EEG, whatever its name.
        usual = self._options(sorted({pair.channel for pair in pairs if pair.channel}))
        for number, pair in enumerate(progress_bar(pairs, "Checking"), 1):
            origin, file = pair.origin or f"pair {number}", None
            with findings.catching(origin):
                own = {key: getattr(pair, key) for key in ("sfreq", "unit", "stream") if getattr(pair, key)}
                file = opened(pair.eeg, replace(usual, **own))
            with findings.catching(origin):
                if file is not None:
                    listed[file] = None
                    channel = pair.audio_channel or self.audio_channel
                    side = pair.side if is_given else ""
                    windows += pairing.windows(replace(pair, audio_channel=channel, split=side), file)
                elif pair.channel is None and not Path(pair.audio).is_dir():
                    limits.check_file(Path(pair.audio))
        _count_odd_labels(pairs, findings)
        channels = self.channels or usable_channels([*listed], findings)
        sfreq = self._conform([*listed], channels, findings)
        if not self.channels and self.signal_of([*listed]) == "eeg":
            channels = without_loopback(channels, self._wanted, windows, findings)
        rate = None
        with findings.catching():
            rate = envelope_rate(((s, w.pair.audio_rate) for w in windows for s in w.sounds), sfreq)
        return Plan([*listed], pairing.without_repeats(windows), tuple(channels), sfreq, rate)

    def load(self) -> Study:
        findings = Findings()
        plan = self.plan(findings)
        self._refuse(findings)
        trials = self._trials(plan, findings)
        self._refuse(findings)
        return Study(
            name=type(self).__name__.lower(),
            trials=tuple(trials),
            channels=plan.channels,
            sfreq=plan.sfreq,
            kind="envelope" if plan.envelope_rate else "audio",
            sound_rate=plan.envelope_rate or AUDIO_RATE,
            frame_rate=plan.envelope_rate and min(plan.envelope_rate, USUAL_FRAME_RATE),
            signal=(signal := self.signal_of(plan.files)),
            is_volts=all(file.unit for file in plan.files),
            simulated=self.simulated(),
            notes=tuple(with_data_keys(note, signal) for note in findings.summary()),
        )

    def _trials(self, plan: Plan, findings: Findings) -> list[Trial]:
        signals, audio, track = {}, cache(store_audio), cache(store_track)
        array, rate = cache(store_array), plan.envelope_rate or AUDIO_RATE
        slower = (1 + self.audio_drift / 1e6) * (1 + self.audio_stretch / 1e6)

        def stored(window: Window, source: Path | str, channel: int | None) -> Stored:
            if is_array(source):
                sound = array(source, window.pair.audio_rate, rate)
            else:
                sound = (
                    audio(source, channel)
                    if isinstance(source, Path)
                    else track(window.file, source, channel)[0]
                )
            return sound if slower == 1 else store_stretched(sound, slower)

        used = dict.fromkeys(window.file for window in plan.windows)
        eeg_of = cache(lambda file: store_eeg(file, plan.channels, plan.sfreq, self.missing))
        size = 4 * len(plan.channels) * plan.sfreq * max((file.duration for file in used), default=0)
        _ahead(eeg_of, [(file,) for file in used], size, "Loading")
        sounds = {(w.sound, w.pair.audio_channel) for w in plan.windows if isinstance(w.sound, Path)}
        _ahead(audio, [sound for sound in sounds if not is_array(sound[0])], size, "Loading sounds")
        for file in used:
            with findings.catching():
                signals[file] = eeg_of(file)
        trials = []
        for window, name in zip(plan.windows, _names(plan.windows), strict=True):
            with findings.catching():
                pair, file = window.pair, window.file
                sound = stored(window, window.sound, pair.audio_channel)
                distractor = stored(window, Path(pair.distractor), None) if pair.distractor else None
                if file not in signals:
                    continue
                eeg, auxiliary = signals[file]
                window = replace(window, offset=window.offset * slower, duration=window.duration * slower)
                # Resampling rounds lengths, and an MP3's header only estimates its own.
                ends = (eeg.shape[1] / plan.sfreq - window.start, sound.shape[1] / rate - window.offset)
                trial = Trial(
                    name=name,
                    eeg=eeg,
                    auxiliary=auxiliary,
                    start=window.start,
                    duration=min(window.duration, *ends),
                    sound=sound,
                    distractor=distractor,
                    offset=window.offset,
                    subject=pair.subject,
                    condition=pair.condition,
                    stimulus=pair.stimulus or window.stimulus,
                    text=pair.text,
                    block=pair.block,
                    file=file.name,
                    split=pair.split,
                )
                trials.append(trial)
        return trials

    def _refuse(self, findings: Findings) -> None:
        if not findings.problems:
            return
        first = with_data_keys(findings.problems[0], self.signal)
        more, root = len(findings.problems) - 1, getattr(self, "root", None)
        advice = f"; see all with: eeg2speech inspect 'input={root}'" if root else ""
        raise InputError(f"{first} (And {more} more{advice})" if more else first)


def _count_odd_labels(pairs: Sequence[Pair], findings: Findings) -> None:
    """Each spelling becomes a group of its own, so a slip should not pass unseen."""
    spellings: dict[str, set[str]] = {}
    for pair in pairs:
        spellings.setdefault(pair.subject.casefold().lstrip("0"), set()).add(pair.subject)
        if pair.condition not in _CONDITIONS.values():
            near = get_close_matches(pair.condition.casefold(), _CONDITIONS, n=1, cutoff=0.6)
            what = (
                f"nearly spells {_CONDITIONS[near[0]]}, but is" if near else "is neither listen nor spoken,"
            )
            findings.count(f"Rows whose condition {what} scored apart", pair.condition)
    for names in spellings.values():
        if len(names) > 1:
            findings.count("Similar subject names, taken as different people", " and ".join(sorted(names)))


def _ahead(cached: Callable[..., object], calls: Sequence[tuple], size: float, title: str) -> None:
    """Make the `calls` on all cores. One that fails is made again in its turn, and reported then."""

    def attempt(arguments: tuple) -> None:
        with suppress(InputError):
            cached(*arguments)

    run_through(in_threads(attempt, calls, size), title, len(calls))


def _names(windows: list[Window]) -> list[str]:
    """Names that can stand in a file name: the recording's, with more where that alone is not enough."""
    uses = Counter(window.file for window in windows)
    stems = {file: re.sub(r"[_-](raw|eeg|epo)$", "", Path(file.name).stem) for file in uses}
    namesakes = Counter(stems.values())
    names, taken = [], set()
    for window in windows:
        parts = [window.pair.subject] if namesakes[stems[window.file]] > 1 else []
        parts.append(stems[window.file])
        if uses[window.file] > 1:
            parts.append(window.pair.stimulus or window.stimulus or f"{window.start:.0f}s")
        name = base = re.sub(r"[^\w-]+", "-", "_".join(parts)).strip("-")[:60] or "trial"
        repeat = 1
        while name.casefold() in taken:
            name = f"{base}_{(repeat := repeat + 1)}"
        taken.add(name.casefold())
        names.append(name)
    return names
