"""The model file: an `.npz` of plain numeric arrays, one of which holds JSON metadata."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from bci_rt import __version__
from bci_rt.arrays import Array
from bci_rt.config.loading import validate
from bci_rt.dsp.factors import MOST_FACTORS
from bci_rt.errors import InputError
from bci_rt.limits import MAX_AXES, MAX_CLASSES, MAX_MODEL_BYTES
from bci_rt.model.channels import QUALITIES, ChannelStats, decoded_columns
from bci_rt.model.control import ClickDecoder, Steering
from bci_rt.model.model import Model
from bci_rt.model.standardiser import FeatureStats
from bci_rt.recording import Layout
from bci_rt.settings import Recipe
from bci_rt.storage.writing import replacing

MODEL_VERSION = 2
"""The newest that can be read."""
_SINCE_VERSION_2 = {"baseline_s", "fill_lost", "limit_sd"}
"""The `signal` settings that version 1 lacks. They are written only where they are set."""
_VERSION_1_AXES = 3
_FREE_BYTES = 16 * 1024**2
_MOST_INFLATION = 10
"""Weights hardly compress, so a file that unpacks to far more than its size holds none."""
_FORMAT = "bci-rt model"
_DAMAGE = (ValueError, KeyError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error)


class _Version(msgspec.Struct):
    format: str
    version: int


class _Metadata(_Version):
    written_by: str
    recipe: dict[str, Any]
    layout: Layout
    mains_hz: Annotated[float, msgspec.Meta(ge=0, le=1000)]
    rows: tuple[tuple[str, str], ...]
    dims: Annotated[int, msgspec.Meta(ge=0, le=MAX_AXES)]
    classes: Annotated[tuple[str, ...], msgspec.Meta(max_length=MAX_CLASSES)]
    typical_speed: Annotated[float, msgspec.Meta(ge=0)]
    summary: str
    scores: dict[str, Any]
    above_chance: bool
    held: dict[str, Any] = {}
    warnings: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    steering: Steering | None = None
    click: ClickDecoder | None = None
    """These two are without their weights, which are arrays."""
    history: tuple[str, ...] = ()


def save_model(model: Model, path: str | Path) -> None:
    """Write the file whole or not at all, readable by its owner only."""
    with replacing(Path(path)) as draft:
        draft.write_bytes(file_of(model))


def file_of(model: Model) -> bytes:
    """The contents of a model's file."""
    metadata = msgspec.json.encode(_metadata_of(model), enc_hook=lambda value: value.item())
    channel_stats = model.channel_stats
    arrays: dict[str, Any] = {
        "metadata": np.frombuffer(metadata, np.uint8),
        "verdicts": channel_stats.verdicts,
        "roughness": channel_stats.roughness,
        "jump": channel_stats.jump,
        "scaling": model.scaling,
    }
    for prefix, group in _groups_of(model).items():
        arrays |= {f"{prefix}.{name}": array for name, array in group.items()}
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def _groups_of(model: Model) -> dict[str, Mapping[str, Array]]:
    """A model's named arrays, by the prefix under which they are stored."""
    steering = model.steering
    sources = steering.sources if steering else ()
    return {
        "thresholds": model.channel_stats.thresholds,
        "stats": {name: array for name, array in vars(model.stats).items() if array is not None},
        "weights": model.weights,
        **{f"steering.{at}": source.weights for at, source in enumerate(sources)},
        "correction": model.correction,
        "drive": steering.correction if steering else {},
        "click": model.click.weights if model.click else {},
    }


def _metadata_of(model: Model) -> _Metadata:
    """Of version 1, unless the model uses something that version 1 lacks."""
    unused = {name for name in _SINCE_VERSION_2 if not getattr(model.recipe.signal, name)}
    new_settings = unused != _SINCE_VERSION_2
    new_parts = model.steering or model.click or model.correction
    needs_version_2 = new_settings or new_parts or model.dims > _VERSION_1_AXES
    steering = model.steering
    if steering:
        sources = tuple(replace(source, weights={}) for source in steering.sources)
        steering = replace(steering, sources=sources, correction={})
    return _Metadata(
        format=_FORMAT,
        version=2 if needs_version_2 else 1,
        written_by=__version__,
        recipe=model.recipe.model_dump(mode="json", exclude={"signal": unused}),
        layout=model.layout,
        mains_hz=model.channel_stats.mains_hz,
        rows=model.rows,
        dims=model.dims,
        classes=model.classes,
        typical_speed=model.typical_speed,
        summary=model.summary,
        scores=dict(model.scores),
        above_chance=model.above_chance,
        held=dict(model.held),
        warnings=model.warnings,
        axes=model.axes,
        steering=steering,
        click=model.click and replace(model.click, weights={}),
        history=model.history,
    )


def load_model(path: str | Path) -> Model:
    """Read a model. Nothing in the file is run, and every size that it claims is checked."""
    return parse_model(read_model_file(Path(path)), str(path))


def read_model_file(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Check the path, or make one with `bci-rt train`.")
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise InputError(f"{path} is not a bci-rt model: it is too large. Make one with `bci-rt train`.")
    return path.read_bytes()


def parse_model(file: bytes, source: str) -> Model:
    try:
        return _assemble(_read_arrays(io.BytesIO(file)), source)
    except InputError:
        raise
    except (*_DAMAGE, OSError, msgspec.DecodeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.120}"
        raise InputError(
            f"{source} is not a bci-rt model, or is damaged ({cause}). Make one with `bci-rt train`."
        ) from None


def _read_arrays(file: io.BytesIO) -> dict[str, Array]:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        most_bytes = min(MAX_MODEL_BYTES, _FREE_BYTES + _MOST_INFLATION * file.seek(0, io.SEEK_END))
        if sum(member.file_size for member in members) > most_bytes:
            raise ValueError(f"it unpacks to over {most_bytes // 1024**2} MB")
        if "metadata.npy" not in archive.namelist():
            raise KeyError("metadata")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("it is compressed in an unusual way")
        contents = {member.filename: archive.open(member).read(member.file_size) for member in members}
    return {name.removesuffix(".npy"): _parse(raw) for name, raw in contents.items()}


def _parse(raw: bytes) -> Array:
    """numpy's own reader would allocate whatever the header claims."""
    stream = io.BytesIO(raw)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, transposed, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(raw) - stream.tell():
        raise ValueError("an array is not the plain numbers that its header claims")
    array = np.frombuffer(raw, dtype, offset=stream.tell()).reshape(shape, order="F" if transposed else "C")
    if not np.isfinite(array).all():
        raise ValueError("an array holds values that are not finite")
    return array


def _parse_metadata(text: bytes, source: str) -> _Metadata:
    header = msgspec.json.decode(text, type=_Version)
    if header.format != _FORMAT:
        raise ValueError(f"its format is {header.format!r}")
    if header.version > MODEL_VERSION:
        raise InputError(
            f"{source} has model format {header.version}, and this release reads up to {MODEL_VERSION}. "
            "Upgrade bci-rt."
        )
    return msgspec.json.decode(text, type=_Metadata)


def _assemble(arrays: dict[str, Array], source: str) -> Model:
    about = _parse_metadata(arrays["metadata"].tobytes(), source)
    recipe = validate(Recipe, about.recipe, source)
    channels = len(decoded_columns(about.layout))
    if not about.rows:
        raise ValueError("it has no features")
    has_classes = len(about.classes) >= 2
    has_axes = about.dims and not about.classes
    if not (has_classes if recipe.decoder.classifies else has_axes):
        raise ValueError("it has nothing to decode")
    if about.classes and "correction.mix" in arrays:
        raise ValueError("it corrects classes")
    if len(about.axes) not in (0, about.dims):
        raise ValueError("its axes do not fit their names")

    def shaped(name: str, *rows: int) -> Array:
        if arrays[name].shape != (*rows, channels):
            raise ValueError(f"{name} does not fit its {channels} channels")
        return arrays[name].astype(np.float64)

    def under(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    if not np.isin(shaped("verdicts"), list(QUALITIES)).all():
        raise ValueError("a channel's quality is unknown")
    thresholds = {
        name: shaped(f"thresholds.{name}", *array.shape[:-1]) for name, array in under("thresholds.").items()
    }
    verdicts = shaped("verdicts").astype(np.int64)
    channel_stats = ChannelStats(
        about.layout, about.mains_hz, verdicts, shaped("roughness"), shaped("jump"), thresholds
    )
    rows = len(about.rows)
    if steering := about.steering:
        sources = (replace(s, weights=under(f"steering.{at}.")) for at, s in enumerate(steering.sources))
        steering = replace(steering, sources=tuple(sources), correction=under("drive."))
    return Model(
        recipe=recipe,
        channel_stats=channel_stats,
        rows=about.rows,
        scaling=shaped("scaling", rows, 2),
        weights=under("weights."),
        dims=about.dims,
        classes=about.classes,
        typical_speed=about.typical_speed,
        summary=about.summary,
        scores=about.scores,
        above_chance=about.above_chance,
        stats=_stats(arrays, recipe, rows, channels),
        held=about.held,
        warnings=about.warnings,
        axes=about.axes,
        steering=steering,
        click=about.click and replace(about.click, weights=under("click.")),
        correction=under("correction."),
        history=about.history,
    )


def _stats(arrays: dict[str, Array], recipe: Recipe, rows: int, channels: int) -> FeatureStats:
    shapes: dict[str, tuple[int, ...]] = {}
    if recipe.signal.baseline_s:
        shapes["levels"] = (1 if recipe.decoder.classifies else 2, rows, channels)
        shapes["independent_s"] = (rows,)
    if recipe.signal.fill_lost:
        factors = arrays["stats.loadings"].size // (rows * channels)
        shapes["loadings"] = (rows, min(max(1, factors), MOST_FACTORS), channels)
        shapes["patience"] = (rows, channels)
    for name, shape in shapes.items():
        if arrays[f"stats.{name}"].shape != shape:
            raise ValueError(f"stats.{name} does not fit its features")
    return FeatureStats(**{name: arrays[f"stats.{name}"].astype(np.float64) for name in shapes})
