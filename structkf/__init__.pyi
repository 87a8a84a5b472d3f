from . import viz as viz
from ._version import __version__ as __version__
from .channels import (
    Accelerometer as Accelerometer,
    BaseAcceleration as BaseAcceleration,
    DisplacementSensor as DisplacementSensor,
    Force as Force,
    Moment as Moment,
    MovingForce as MovingForce,
    Pressure as Pressure,
    Sensor as Sensor,
    StrainGauge as StrainGauge,
    VelocitySensor as VelocitySensor,
)
from .diagnostics import Diagnostic as Diagnostic
from .errors import (
    EstimationError as EstimationError,
    InputError as InputError,
    StructkfError as StructkfError,
    StructkfWarning as StructkfWarning,
)
from .estimation.calibration.run import calibrate as calibrate
from .estimation.comparison import Comparison as Comparison, compare as compare
from .estimation.correction import correct_model as correct_model
from .estimation.force_field import force_field as force_field
from .estimation.inference.calibrated import CalibratedModel as CalibratedModel
from .estimation.judging.diagnosis import diagnose as diagnose
from .estimation.latent_force import LatentForceSmoother as LatentForceSmoother
from .estimation.locating import locate as locate
from .estimation.monitoring.hits import Hit as Hit
from .estimation.monitoring.monitor import Monitor as Monitor
from .estimation.named.filter_setup import build_filter as build_filter
from .estimation.named.tuning import tune as tune
from .estimation.priors.steady import (
    Harmonic as Harmonic,
    Matern as Matern,
    RandomWalk as RandomWalk,
)
from .estimation.priors.tolerances import Tolerances as Tolerances
from .estimation.result import Result as Result
from .estimation.run import estimate as estimate
from .estimation.screening.preprocessing import (
    band_limit as band_limit,
    remove_offsets as remove_offsets,
    resample as resample,
)
from .estimation.virtual import response_field as response_field, virtual_sensor as virtual_sensor
from .fem.attachments import PointMass as PointMass, PointSpring as PointSpring
from .fem.beam.beam import Beam as Beam
from .fem.beam.joint import Joint as Joint
from .fem.beam.section import Section as Section
from .fem.beam.spans import Segment as Segment
from .fem.chain.chain import Chain as Chain
from .fem.chain.spring_law import SpringLaw as SpringLaw
from .fem.damping import Dashpot as Dashpot, Rayleigh as Rayleigh
from .fem.imported.nodal_body import NodalBody as NodalBody
from .fem.material import (
    ALUMINIUM as ALUMINIUM,
    STEEL as STEEL,
    Material as Material,
    OrthotropicMaterial as OrthotropicMaterial,
)
from .fem.mesh import Mesh as Mesh
from .fem.plate.plate import Plate as Plate
from .fem.supports import ElasticSupport as ElasticSupport
from .filters.base import Estimator as Estimator
from .filters.estimate import Estimate as Estimate, TuningCurve as TuningCurve
from .filters.harmonic import fit_sine as fit_sine, spectral_peak as spectral_peak
from .filters.metrics import (
    correlation as correlation,
    global_relative_error as global_relative_error,
    peak_error as peak_error,
    relative_error as relative_error,
)
from .filters.registry import make_filter as make_filter
from .io.export import export as export
from .io.inspection import inspect_file as inspect_file
from .io.matrices.read import read_matrices as read_matrices, read_matrix as read_matrix
from .io.meshes.read import read_mesh as read_mesh
from .io.modes.read import read_modes as read_modes
from .io.records.frequency_responses import read_frequency_responses as read_frequency_responses
from .io.records.read import read_chunks as read_chunks, read_record as read_record
from .io.store import load as load, save as save
from .io.tables import to_frame as to_frame, write_record as write_record
from .modal.frequency_response import frequency_response as frequency_response
from .modal.identification.identify import (
    identify as identify,
    identify_from_frequency_responses as identify_from_frequency_responses,
)
from .modal.mac import mac as mac
from .modal.measured import MeasuredModel as MeasuredModel
from .modal.model import ModalModel as ModalModel
from .modal.reduction import modal_model as modal_model
from .placement.checks.check import check_layout as check_layout
from .placement.checks.feasibility import Feasibility as Feasibility
from .placement.checks.zeros import transmission_zeros as transmission_zeros
from .placement.design.layout import Layout as Layout
from .placement.design.place import place_sensors as place_sensors
from .record import Record as Record
from .statespace.alpha import GeneralizedAlpha as GeneralizedAlpha
from .statespace.build import largest_step as largest_step, state_space as state_space
from .statespace.convert import as_state_space as as_state_space
from .statespace.nonlinear.system import NonlinearSystem as NonlinearSystem
from .statespace.response import response as response
from .statespace.signals import Hammer as Hammer, Noise as Noise, Sine as Sine, Sweep as Sweep
from .statespace.simulation import simulate as simulate
from .statespace.system import StateSpace as StateSpace
from .workflow.case import Case as Case, read_case as read_case
