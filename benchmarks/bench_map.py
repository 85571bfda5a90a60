"""The accuracy map beside a loop of CSP and scikit-learn's LDA.

The accuracies are checked against MNE's CSP. pyRiemann's is much quicker, since it takes each cell's
covariances once for all folds.

Our time is that of a whole map from the loaded study, filtering included. The loop is timed on a sample of
the cells, with its epochs already filtered, and scaled to all of them.
"""

from collections.abc import Iterator

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann import spatialfilters
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from benchmarks.harness import Row, clock, recordings, seconds
from eeg2speech.cli.config import compose
from eeg2speech.data.epoched import Epoched
from eeg2speech.data.events import Events
from eeg2speech.intonation.bank import Bank
from eeg2speech.intonation.mapping import Settings, accuracy_map
from eeg2speech.intonation.plan import make_pools
from eeg2speech.intonation.run import MapJob
from eeg2speech.models.estimators import CspLdaClassifier
from eeg2speech.parallel import blas_on_one_thread
from eeg2speech.preprocess.filters import Preprocess
from eeg2speech.schema import build

CELLS_A_BAND = 2


class Case:
    def __init__(self, name: str, data: Epoched, model: CspLdaClassifier, preprocess: Preprocess) -> None:
        self.name, self.data, self.model, self.preprocess = name, data, model, preprocess
        self.study = data.load()
        self.result = self.map(0)
        # On matrices this small, one thread can be several times as fast as all.
        with blas_on_one_thread():
            alone = self._loop()
        *together, self.differences = self._loop()
        self.loop_seconds, self.mne_seconds = map(min, alone, together)

    def map(self, permutations: int):
        settings = Settings(permutations=permutations, jobs=1)
        return accuracy_map(self.data, settings, self.model, self.preprocess, self.study)

    def rows(self) -> Iterator[Row]:
        ours, cells = seconds(lambda: self.map(0), 2), self.result.group.accuracy.size
        for peer, took, least in (("MNE", self.mne_seconds, 30), ("pyRiemann", self.loop_seconds, None)):
            detail = f"{cells} cells in {ours:.2f} s; the loop takes {took / cells:.3f} s a cell"
            yield Row(
                f"map, {self.name}, over {peer} and scikit-learn", took / ours, "x", least, detail=detail
            )
        detail = f"the largest of {len(self.differences)} cells"
        yield Row(
            f"map, {self.name}, difference in accuracy",
            100 * max(self.differences),
            "points",
            at_most=0,
            detail=detail,
        )

    def _loop(self) -> tuple[float, float, list[float]]:
        data, grid, [pool] = self.data, self.result.grid, make_pools(self.study, self.data, 0, 0)
        preprocess, labels = data.preprocessing(self.preprocess), pool.labellings[0]
        bank = Bank(
            self.study, pool.trials, data.channels or self.study.channels, preprocess, grid.bands.max()
        )
        folds = [(np.flatnonzero(trained), np.flatnonzero(tested)) for trained, tested in pool.folds]
        peer = make_pipeline(
            CSP(self.model.components, reg=self.model.shrinkage or None), LinearDiscriminantAnalysis()
        )
        quick = make_pipeline(spatialfilters.CSP(self.model.components), LinearDiscriminantAnalysis())
        rng, times, mne_times, differences = np.random.default_rng(0), [], [], []
        for band, edges in enumerate(grid.bands):
            epochs, windows = (
                1e-6 * bank.epochs(*edges).astype(float),
                bank.samples(grid.windows[band] - data.tmin),
            )
            for window in rng.choice(len(windows), CELLS_A_BAND, replace=False):
                cell = epochs[:, :, slice(*windows[window])]
                times.append(seconds(lambda x=cell: cross_val_predict(quick, x @ x.mT, labels, cv=folds), 2))
                began = clock()
                with mne.use_log_level("error"):
                    predicted = cross_val_predict(peer, cell, labels, cv=folds)
                mne_times.append(clock() - began)
                differences.append(
                    abs(np.mean(predicted == labels) - self.result.group.accuracy[band, window])
                )
        cells = self.result.group.accuracy.size
        return cells * float(np.mean(times)), cells * float(np.mean(mne_times)), differences


def run() -> Iterator[Row]:
    config = compose("map", ["experiment=intonation_paper", "data.subjects=1"])
    paper = build(MapJob, {key: value for key, value in config.items() if key not in ("out", "overwrite")})
    case = Case(
        "the paper's, one simulated subject",
        paper.data,
        paper.model.estimator(),
        paper.preprocess,
    )
    yield from case.rows()
    shuffled = seconds(lambda: case.map(200), 1)
    yield Row(
        "map with 200 permutations, in maps of pyRiemann's loop",
        shuffled / case.loop_seconds,
        "maps",
        at_most=2,
        detail=f"{shuffled:.1f} s on one core",
    )
    files = tuple(recordings("eegbci") / f"S001R{number}.edf" for number in ("06", "10", "14"))
    data = Events(files=files, classes=("T1", "T2"), tmin=-1, tmax=4)
    yield from Case("64 channels (eegbci S001)", data, CspLdaClassifier(), Preprocess()).rows()
