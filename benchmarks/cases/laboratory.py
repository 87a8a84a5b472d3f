"""Measured plates and a beam. The model is identified from one record, and tested on another."""

from benchmarks.cases.trial import Trial
from structkf.channels import Accelerometer, Force
from structkf.io.records.read import read_record
from structkf.modal.identification.identify import identify
from structkf.record import Record


def plate_hits(data, *, reverse=False):
    """A double hit after calibration on a single one, or the reverse."""
    from scipy.io import loadmat

    names = ["Data_2_1.mat", "Data_1_3.mat"][:: -1 if reverse else 1]
    records = [Record(loadmat(data / "measured/plate-hits" / n)["Data"], 10_000) for n in names]
    return _trial(*records, sensors=4)


def plate_sweep(data):
    """The second of two sweeps, and the first, which is the calibration."""
    import h5py

    records = []
    for name in ("view_0.hdf5", "view_0_02.hdf5"):
        with h5py.File(data / "measured/plate-sweep" / name) as file:
            records.append(Record(file["InputTask/data"][:], 25_600))
    return _trial(*records, sensors=1), records[0]


def beam_overload(data):
    """The first 80 ms of a hit that clips the accelerometer, after calibration on a softer one."""
    records = []
    for name, samples in (("acceleration", None), ("camera", 4000)):
        record = read_record(data / f"measured/beam-overload/{name}.lvm")
        values = record.readings([Force("force", channel=1), Accelerometer("a", channel=0)])
        records.append(Record(values[:samples], record.sample_rate))
    return _trial(*records, sensors=1)


def _trial(calibration, test, sensors):
    force = Force("force", channel=0)
    accelerometers = [Accelerometer(f"a{i}", channel=i) for i in range(1, sensors + 1)]
    model = identify({force: calibration}, accelerometers)
    hidden = test.values.copy()
    hidden[:, 0] = 0
    return Trial(
        model, accelerometers, Record(hidden, test.sample_rate), [force], test.values[:, :1]
    )
