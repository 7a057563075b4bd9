"""What a data set's folder says of itself, and the names of its shards."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import celltruth
from celltruth.cells import document as cell_document
from celltruth.core.errors import FileError
from celltruth.core.files import MAX_JSON_BYTES, open_document
from celltruth.datasets.spec import Spec
from celltruth.datasets.store import Store

VERSION = 1
NAME, CARD, PLOT = "manifest.json", "README.md", "coverage.png"
KINDS = (
    "series",
    "spectra",
    "runs",
)  # in the order of writing: a row in "runs" vouches for the others


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """Written once, before the first shard. ``spec`` is the TOML's content, and ``cell`` what ``Cell.save`` writes."""

    name: str
    fingerprint: str
    made_by: str
    cells: int
    runs: int
    runs_per_shard: int
    spec: dict
    cell: dict

    @property
    def shards(self) -> range:
        return range(math.ceil(self.runs / self.runs_per_shard))

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if kind != "spectra" or "spectra" in self.spec]

    def runs_of(self, shard: int) -> range:
        return range(shard * self.runs_per_shard, min((shard + 1) * self.runs_per_shard, self.runs))

    def write(self, store: Store) -> None:
        document = {"format": "celltruth.dataset", "version": VERSION, **vars(self)}
        store.write(NAME, json.dumps(document, indent=1).encode() + b"\n")


def manifest_of(spec: Spec, runs_per_shard: int) -> Manifest:
    cell = {
        "format": "celltruth.cell",
        "version": cell_document.VERSION,
        **dataclasses.asdict(spec.model.cell),
    }
    return Manifest(
        name=spec.name,
        fingerprint=spec.fingerprint,
        made_by=celltruth.__version__,
        cells=spec.shape[0],
        runs=math.prod(spec.shape),
        runs_per_shard=runs_per_shard,
        spec=dict(spec.document),
        cell=cell,
    )


def read_manifest(store: Store) -> Manifest | None:
    if NAME not in store.names():
        return None
    where = f"{store.location}/{NAME}"
    with store.open(NAME) as file:
        content = file.read(min(file.size(), MAX_JSON_BYTES))
    try:
        document: Mapping[str, Any] = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{where} is not valid JSON: {error}.") from None
    _, body = open_document(document, where, "dataset", VERSION)
    for field in dataclasses.fields(Manifest):
        value: Any = body.get(field.name)
        if type(value) is not field.type or (field.type is int and not 0 < value <= 10**9):
            raise FileError(f'{where} has no valid "{field.name}".')
    return Manifest(**{field.name: body[field.name] for field in dataclasses.fields(Manifest)})


def shard_name(kind: str, shard: int) -> str:
    return f"{kind}/part-{shard:06d}.parquet"


def present_shards(store: Store, manifest: Manifest) -> list[int]:
    """Those with a file of every kind."""
    names = {f"{kind}/{name}" for kind in manifest.kinds for name in store.names(kind)}
    return [
        shard
        for shard in manifest.shards
        if all(shard_name(kind, shard) in names for kind in manifest.kinds)
    ]
