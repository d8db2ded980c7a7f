"""The people in an OhioT1DM folder or a T1D-UOM folder."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ptlearn import Trajectories, read_cgm, read_ohio
from ptlearn.glucose.readers.ohio import find_patients


@dataclass(frozen=True)
class Patient:
    """Its repr names a job, so it holds a digest of the data: a changed file must not reuse an old result."""

    name: str
    doses: int | None
    digest: str
    data: Trajectories = field(repr=False)


def read_patients(
    folder: Path, doses: int | None, sensitivity: float | None = None, adjust: bool = False
) -> list[Patient]:
    uom = sorted(file.stem.removeprefix("UoMGlucose") for file in folder.rglob("UoMGlucose*.csv"))
    patients = []
    for name in uom or find_patients(folder):
        read = _read_uom if uom else read_ohio
        data = read(folder, name, doses, sensitivity=sensitivity, adjust=adjust)
        arrays = data.states, data.actions, data.next_states, data.subjects, data.amounts
        content = b"".join(np.asarray(each).tobytes() for each in arrays) + repr(sensitivity).encode()
        patients.append(Patient(name, doses, hashlib.sha256(content).hexdigest(), data))
    return patients


def _read_uom(folder: Path, name: str, doses: int | None, *, sensitivity: float | None, adjust: bool) -> Trajectories:
    def find(kind: str) -> Path | None:
        return next(folder.rglob(f"UoM{kind}{name}.csv"), None)

    # The reader itself says which of the two required files is missing.
    glucose, bolus = (find(kind) or folder / f"UoM{kind}{name}.csv" for kind in ("Glucose", "Bolus"))
    return read_cgm(glucose, bolus, find("Nutrition"), find("sleep"), doses, sensitivity=sensitivity, adjust=adjust)
