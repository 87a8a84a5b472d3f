"""A stream of each kind of filter, and a record on which it is interrupted."""

import numpy as np

import structkf as skf

RATE, REST = 100, 12
_WALK = {"force_variance": 1.0}
_START = {"initial_state": "unknown", "initial_variance": 1e4}

# The method, its options, and what differs from the usual lag, cut, chain and sensors.
STREAMS = {
    **{name: (name, _WALK, {}) for name in ("akf", "dkf", "cdkf", "sedehi")},
    **{name: (name, {}, {}) for name in ("gdf", "mvu", "mkf-ui", "sabf", "cbf")},
    "g-rtsf": ("g-rtsf", {"cross_covariance": np.full((4, 3), 1e-8)}, {}),
    "enakf": ("enakf", _WALK | {"members": 12}, {}),
    "akf-dummy": ("akf", _WALK | {"dummy_variance": 1e-2}, {}),
    "akf-unstarted": ("akf", _WALK, {"cut": 0}),
    "akf-settled": ("akf", _WALK, {"cut": 3000}),
    "akf-lagged": ("akf", _WALK, {"lag": 3}),
    "gdf-lagged-wide": ("gdf", _START, {"lag": 3, "cut": 2}),
    "mvu-delayed": ("mvu", {}, {"lag": 2, "quantity": "velocity"}),
    **{f"cubic-{name}": (name, _WALK, {"cubic": 1e3}) for name in ("akf", "dkf")},
    **{f"cubic-{name}": (name, {}, {"cubic": 1e3}) for name in ("gdf", "mvu")},
    "cubic-enakf": ("enakf", _WALK | {"members": 12}, {"cubic": 1e3}),
}


def interrupted(name):
    """A function that opens the stream from a state, and the chunks before and after the cut."""
    method, options, changes = STREAMS[name]
    lag, cut, cubic, quantity = (
        {"lag": 0, "cut": 40, "cubic": 0.0, "quantity": "acceleration"} | changes
    ).values()
    model = skf.Chain([1.0, 2.0], [400.0, 300.0], dampings=[2.0, 1.0], cubic_stiffnesses=cubic)
    if not cubic:
        model = skf.modal_model(model, count=2)
    sensors = [skf.Sensor(f"s{i}", i, quantity=quantity) for i in (1, 2)]
    sensors.append(skf.DisplacementSensor("d", 2))
    loads = [skf.Force("unknown", 2), skf.Force("known", 1, known=True)]
    variances = {"measurement_variance": [1e-2, 1e-2, 1e-4], "process_variance": 1e-6}
    estimator = skf.build_filter(method, model, sensors, loads, RATE, **variances, **options)
    k = np.arange(cut + REST)
    y, known = np.sin(np.outer(k, [0.21, 0.33, 0.17])) * [1, 1, 0.01], np.cos(0.4 * k)
    chunks = (y[:cut], known[:cut]), (y[cut:], known[cut:])
    return lambda state=None: estimator.stream(lag=lag, state=state), *chunks


def finished(stream, chunk):
    """The forces and their standard deviations from here to the end."""
    rest = skf.Estimate.join([stream.push(*chunk), stream.finish()])
    return np.hstack([rest.forces, rest.force_std])
