from .charts.design_plots import (
    plot_layout_errors as plot_layout_errors,
    plot_tuning as plot_tuning,
    plot_visibility as plot_visibility,
    plot_zeros as plot_zeros,
)
from .charts.plots import (
    plot_comparison as plot_comparison,
    plot_fit as plot_fit,
    plot_forces as plot_forces,
    plot_spectra as plot_spectra,
    plot_virtual as plot_virtual,
)
from .charts.waterfall import plot_waterfall as plot_waterfall
from .maps import (
    error_map as error_map,
    force_map as force_map,
    layout_map as layout_map,
    location_map as location_map,
    mode_map as mode_map,
    response_map as response_map,
)
from .pages.calibration import calibration_report as calibration_report
from .pages.reports import (
    check_report as check_report,
    comparison_report as comparison_report,
    layout_report as layout_report,
    report as report,
)
from .saving import save as save
from .viewer import view as view
