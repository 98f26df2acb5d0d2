"""Finished units on the disk, until the archive is assembled from them.

HDF5 does not survive a writer that is killed, so each unit is a closed file that is renamed into place.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np

from linksim.archive.contents import Origin
from linksim.campaign.units import Batch
from linksim.errors import InputError
from linksim.formats.array_files import explaining_damage
from linksim.formats.files import replacing, write_bytes

_FORMAT_VERSION = 1


def parts_folder(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.parts")


class UnitStore:
    def __init__(self, archive: Path) -> None:
        self.archive, self.folder = archive, parts_folder(archive)
        self._manifest = self.folder / "run.json"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock of a process that dies, so a killed run never blocks its own resumption."""
        path = self.archive.with_name(f".{self.archive.name}.lock")
        lock = filelock.FileLock(path, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"another run is writing {self.archive}; wait for it, or choose another --out") from None
        except OSError as error:
            raise InputError(f"cannot write beside {self.archive}: {error.strerror}") from error
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
            lock.release()

    @property
    def is_started(self) -> bool:
        return self._manifest.exists()

    def start(self, origin: Origin, *, extends_archive: bool) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self.folder}: {error.strerror}") from error
        manifest = {"format_version": _FORMAT_VERSION, "extends_archive": extends_archive, "origin": origin._asdict()}
        write_bytes(self._manifest, json.dumps(manifest).encode())

    def read_manifest(self) -> tuple[Origin, bool]:
        """What the run is, and whether the archive beside it holds its earlier drops."""
        with explaining_damage(self._manifest, "the record of a linksim run"):
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{self.folder} is from a newer linksim; upgrade linksim")
            return Origin(**manifest["origin"]), manifest["extends_archive"]

    def save(self, batch: Batch) -> None:
        arrays = {"points": batch.points, "drops": batch.drops, "names": np.array(list(batch.columns))}
        arrays |= {
            "widths": np.array([column.shape[1] for column in batch.columns.values()]),
            "values": np.hstack(list(batch.columns.values())),
        }
        arrays |= {
            f"{point}/{path}": values for point, details in batch.details.items() for path, values in details.items()
        }
        with (
            replacing(self.folder / f"unit-{batch.drops[0]}-{batch.points[0]}.npz") as scratch,
            scratch.open("wb") as file,
        ):
            np.savez(file, allow_pickle=False, **arrays)

    def batches(self) -> Iterator[Batch]:
        """A unit that cannot be read is left out, and so is run again."""
        for path in sorted(self.folder.glob("unit-*.npz")):
            with (
                contextlib.suppress(InputError),
                explaining_damage(path, "a unit"),
                np.load(path, allow_pickle=False) as file,
            ):
                columns = np.split(file["values"], np.cumsum(file["widths"])[:-1], axis=1)
                batch = Batch(file["points"], file["drops"], dict(zip(file["names"].tolist(), columns)))
                for key in (key for key in file.files if "/" in key):
                    point, _, name = key.partition("/")
                    batch.details.setdefault(int(point), {})[name] = file[key]
                yield batch

    def clear(self) -> None:
        """Remove only what a run made. The manifest goes last, so that a kill in between leaves a run to resume."""
        for pattern in ("unit-*.npz", ".*.tmp", self._manifest.name):
            for path in self.folder.glob(pattern):
                path.unlink()
        with contextlib.suppress(OSError):
            self.folder.rmdir()
