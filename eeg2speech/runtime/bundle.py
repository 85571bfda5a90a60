"""A bundle's config.json, to and from the objects that it describes. See docs/reference/bundle.md."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from eeg2speech.errors import InputError
from eeg2speech.features.frontend import Frontend
from eeg2speech.features.groups import mix_for
from eeg2speech.features.kernel_pca import KernelPCA
from eeg2speech.features.target import Target
from eeg2speech.io.paths import expanded
from eeg2speech.io.scale import ARBITRARY
from eeg2speech.io.signals import SIGNALS
from eeg2speech.preprocess.resample import ratio, taps

FORMAT = 2
CONFIG, WEIGHTS, GRAPH = "config.json", "model.safetensors", "model.onnx"
LIVE = "live.onnx"
AVERAGE = "average"

_PCA_ARRAYS = tuple(field.name for field in fields(KernelPCA) if field.name != "degree")
_FRONTEND_ARRAYS = ("taps", "cleaning", "centre", "scale")
_TARGET_ARRAYS = ("mean", "scale", "floor")


class Layout(NamedTuple):
    """The sizes of the graph: `inputs` and `outputs` rows, and `state` numbers.

    `length` is the frames of a classifier's input, else 0. `delay` and `upsampling` are the network's.
    A network that is not causal takes `shortest` to `window` frames at once; for any other, both are 0.
    """

    inputs: int
    outputs: int
    state: int
    length: int
    delay: int
    upsampling: int
    window: int = 0
    shortest: int = 0

    def as_config(self) -> dict[str, Any]:
        """Its entry of config.json."""
        return {key: size for key, size in self._asdict().items() if size or key not in self._field_defaults}


def format_of(frontend: Frontend, layout: Layout, target: Target) -> int:
    """The oldest format that holds these, so that older runtimes open every bundle that they can run."""
    return 2 if layout.window or frontend.kind == "power" or target.encoder or not frontend.is_volts else 1


@dataclass(frozen=True)
class Bundle:
    """An opened bundle. `default` is the subject and condition that it was exported for, if any."""

    folder: Path
    config: dict[str, Any]
    frontend: Frontend
    target: Target
    groups: tuple[tuple[str, str], ...]
    default: tuple[str | None, str | None]
    simulated: str

    def mix(self, subject: str | None, condition: str | None) -> NDArray[np.float32]:
        """Weights over `groups`. None takes the default; `average` sets a default aside."""
        names: list[str | None] = []
        for column, name in enumerate((subject, condition)):
            is_average = name == AVERAGE and all(group[column] != name for group in self.groups)
            names.append(None if is_average else self.default[column] if name is None else str(name))
        return mix_for(self.groups, *names)

    def default_mix(self) -> NDArray[np.float32]:
        """The weights that live.onnx is built for, without the note that a user would get."""
        return mix_for(self.groups, *self.default, quiet=True)

    def read(self, name: str) -> bytes:
        """The content of one of its files, which must be as it was written."""
        return _verified(self.folder, self.config, name)


def is_bundle(path: Path) -> bool:
    """Whether `path` is meant as a bundle, whole or not."""
    return any((path / name).exists() for name in (CONFIG, WEIGHTS, GRAPH))


def open_bundle(path: Path | str) -> Bundle:
    """Read config.json, and check the weights against it. Nothing in a bundle is run or unpickled."""
    folder = expanded(path)
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Give the folder that `eeg2speech export` wrote.")
    if not is_bundle(folder):
        raise InputError(
            f"{folder} is not a bundle, which is a folder with a {CONFIG}. "
            "Make one from a run with: eeg2speech export model=RUN out=DIR"
        )
    with damage(folder, CONFIG):
        config = json.loads((folder / CONFIG).read_bytes())
        if config["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {config['format']}, newer than {FORMAT}. Upgrade eeg2speech."
            )
        bundle = Bundle(
            folder,
            config,
            _frontend(config, _verified(folder, config, WEIGHTS)),
            Target(**_restored(config["target"], _TARGET_ARRAYS)),
            tuple((group["subject"], group["condition"]) for group in config["groups"]),
            (config["default"]["subject"], config["default"]["condition"]),
            config["simulated"],
        )
        _check_fit(bundle)
    return bundle


@contextmanager
def damage(folder: Path, name: str) -> Iterator[None]:
    """Turns any failure to make sense of the file `name` into one error."""
    try:
        yield
    except (InputError, ImportError):
        raise
    # onnxruntime and safetensors derive their errors from nothing narrower.
    except Exception as error:
        cause = "is missing" if isinstance(error, FileNotFoundError) else "is not as it was written"
        cause = "may not be read" if isinstance(error, PermissionError) else cause
        raise InputError(f"{folder} is damaged: {name} {cause}. Copy or export the bundle again.") from error


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def as_numbers(frontend: Frontend, target: Target) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Their entries in config.json, and the arrays that are too large for it."""
    steps = {field.name: _plain(getattr(frontend, field.name)) for field in fields(frontend)}
    up, down = ratio(frontend.sfreq, frontend.rate)
    resamples = frontend.kind == "signal" and up != down
    steps["resampling"] = {"up": up, "down": down, "taps": _plain(taps(up, down))} if resamples else None
    pca = frontend.pca
    steps["pca"] = pca and {"degree": pca.degree}
    entries = {
        "channels": steps.pop("channels"),
        "sfreq": steps.pop("sfreq"),
        "signal": steps.pop("signal"),
        "unit": "V" if steps.pop("is_volts") else ARBITRARY,
        "preprocessing": steps,
        "target": {field.name: _plain(getattr(target, field.name)) for field in fields(target)},
    }
    if target.encoder is None:
        del entries["target"]["encoder"]
    return entries, {f"pca.{name}": getattr(pca, name) for name in _PCA_ARRAYS if pca}


def tupled(value: Any) -> Any:
    """A JSON value with tuples for its lists, as settings hold them."""
    if isinstance(value, dict):
        return {key: tupled(item) for key, item in value.items()}
    return tuple(map(tupled, value)) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        # JSON has no infinity, and the only one here is the floor of a row that has none.
        return np.where(value == -np.inf, None, value).tolist()  # type: ignore[call-overload]
    return value.item() if isinstance(value, np.generic) else value


def _restored(entries: Mapping[str, Any], arrays: tuple[str, ...]) -> dict[str, Any]:
    result = tupled(dict(entries))
    for name in arrays:
        if result[name] is not None:
            values = np.array(result[name], np.float32)
            result[name] = np.where(np.isnan(values), -np.inf, values) if name == "floor" else values
    return result


def _frontend(config: Mapping[str, Any], weights: bytes) -> Frontend:
    steps = _restored(config["preprocessing"], _FRONTEND_ARRAYS)
    del steps["resampling"]  # It follows from the rates, and is written out for other languages.
    steps["sections"] = np.array(steps["sections"], np.float64).reshape(-1, 6)
    if steps["pca"] is not None:
        tensors = safetensors.numpy.load(weights)
        steps["pca"] = KernelPCA(**steps["pca"] | {name: tensors[f"pca.{name}"] for name in _PCA_ARRAYS})
    steps |= {"signal": config.get("signal", "eeg"), "is_volts": config["unit"] == "V"}
    return Frontend(channels=tuple(config["channels"]), sfreq=float(config["sfreq"]), **steps)


def _verified(folder: Path, config: Mapping[str, Any], name: str) -> bytes:
    with damage(folder, name):
        content = (folder / name).read_bytes()
        if checksum(content) != config["files"][name]:
            raise ValueError("the checksum differs")
    return content


def _check_fit(bundle: Bundle) -> None:
    """Raise ValueError where the parts of an edited config.json do not fit each other."""
    frontend, target, groups = bundle.frontend, bundle.target, len(bundle.groups)
    values = (groups, frontend.values)
    arrays = [(frontend.centre, values), (frontend.scale, values), (target.mean, (sum(target.dims),))]
    arrays += [(target.scale, target.floor.shape), (target.mean, target.floor.shape)]
    if frontend.cleaning is not None:
        arrays.append((frontend.cleaning, (groups, len(frontend.channels), len(frontend.channels))))
    if not (
        all(
            array is not None and array.shape == shape and np.isfinite(array).all() for array, shape in arrays
        )
        and np.isfinite(frontend.sections).all()
        and all(0 < rate < np.inf for rate in (frontend.sfreq, frontend.rate, target.rate))
        and all(isinstance(name, str) for name in frontend.channels)
        and set(frontend.used) <= set(frontend.channels)
        and frontend.signal in SIGNALS
        and (frontend.is_volts or (bundle.config["unit"] == ARBITRARY and frontend.signal != "eeg"))
    ):
        raise ValueError("its entries do not fit each other")
