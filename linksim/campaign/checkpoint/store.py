"""Checkpoints: finished work units on the disk, until the archive is assembled from them.

HDF5 does not survive a writer that is killed, so each unit is a closed file that is renamed into place.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linksim.archive.contents import Origin
from linksim.errors import InputError
from linksim.formats.files import replacing, write_bytes
from linksim.formats.stored_arrays import explaining_damage
from linksim.results.batch import Batch, full_sizes

_FORMAT_VERSION = 3
"""Units of version 1 know their points by number alone. Up to version 2, the manifest does not list the points, and
units do not say how many values each drop reported."""


class Manifest(NamedTuple):
    """What an unfinished run is."""

    origin: Origin
    extends_archive: bool
    """Whether the archive beside it holds its earlier drops."""
    identities: list[str] | None
    """The digest of each point, if the manifest lists them."""


def parts_folder(archive: Path) -> Path:
    """The folder that holds an unfinished run's units."""
    return archive.with_name(f"{archive.name}.parts")


class UnitStore:
    """The units of the run that writes `archive`. `identities` holds the digest of each of its points.

    Without them, units are taken to know their points by number.
    """

    def __init__(self, archive: Path, identities: Sequence[str] = ()) -> None:
        self.archive = archive
        self.folder = parts_folder(archive)
        self.identities = identities
        self._manifest = self.folder / "run.json"
        self._points_of: defaultdict[str, list[int]] = defaultdict(list)
        for number, identity in enumerate(identities):
            self._points_of[identity].append(number)

    def renumbered(self, batch: Batch, identities: Mapping[int, str] | Sequence[str]) -> Batch:
        """The rows of a batch that this run's points can use. `identities` are those of the batch's own numbers."""
        pairs = [
            (row, new) for row, old in enumerate(batch.points.tolist()) for new in self._points_of[identities[old]]
        ]
        rows, points = np.array(pairs, int).reshape(-1, 2).T
        details = {new: arrays for old, arrays in batch.details.items() for new in self._points_of[identities[old]]}
        return batch.taken(rows, points, details)

    @property
    def is_started(self) -> bool:
        """Whether there is an unfinished run."""
        return self._manifest.exists()

    def start(self, origin: Origin, *, extends_archive: bool) -> None:
        """Make the folder and write the manifest."""
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self.folder}: {error.strerror}") from error
        manifest = {
            "format_version": _FORMAT_VERSION,
            "extends_archive": extends_archive,
            "origin": origin._asdict(),
            "identities": list(self.identities),
        }
        write_bytes(self._manifest, json.dumps(manifest).encode())

    def read_manifest(self) -> Manifest:
        """The record of the unfinished run."""
        with explaining_damage(self._manifest, "the record of a linksim run"):
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{self.folder} is from a newer linksim; upgrade linksim")
            return Manifest(Origin(**manifest["origin"]), manifest["extends_archive"], manifest.get("identities"))

    def save(self, batch: Batch) -> None:
        """Write one unit's results, so that a kill leaves all of them or none."""
        if not len(batch.points):
            return
        arrays = {
            "identities": np.array([self.identities[point] for point in batch.points]),
            "points": batch.points,
            "drops": batch.drops,
            "names": np.array(list(batch.columns)),
            "widths": np.array([column.shape[1] for column in batch.columns.values()]),
            "values": np.hstack(list(batch.columns.values())),
            "sizes": np.array([batch.sizes[name] for name in batch.columns], np.uint16),
        }
        for point, details in batch.details.items():
            arrays |= {f"{point}/{path}": values for path, values in details.items()}
        # Equal points share their identity, so it alone would let one unit replace another.
        name = f"unit-{batch.drops[0]}-{self.identities[batch.points[0]]}-{batch.points[0]}.npz"
        with replacing(self.folder / name) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def batches(self) -> Iterator[Batch]:
        """The results of every stored unit. A unit that cannot be read is left out, and so is run again."""
        for path in sorted(self.folder.glob("unit-*.npz")):
            with (
                contextlib.suppress(InputError),
                explaining_damage(path, "a unit"),
                np.load(path, allow_pickle=False) as file,
            ):
                names = file["names"].tolist()
                columns = dict(zip(names, np.split(file["values"], np.cumsum(file["widths"])[:-1], axis=1)))
                sizes = dict(zip(names, file["sizes"])) if "sizes" in file.files else full_sizes(columns)
                batch = Batch(file["points"], file["drops"], columns, sizes)
                for key in (key for key in file.files if "/" in key):
                    point, _, name = key.partition("/")
                    batch.details.setdefault(int(point), {})[name] = file[key]
                if "identities" in file.files and self.identities:
                    batch = self.renumbered(batch, dict(zip(batch.points.tolist(), file["identities"].tolist())))
                yield batch

    def clear(self) -> None:
        """Remove only what a run made. The manifest goes last, so that a kill in between leaves a run to resume."""
        for pattern in ("unit-*.npz", ".*.tmp", self._manifest.name):
            for path in self.folder.glob(pattern):
                path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()
