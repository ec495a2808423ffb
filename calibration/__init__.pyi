from .adi import export_adi as export_adi
from .adi import import_adi as import_adi
from .file import Calibration as Calibration
from .file import load_calibration as load_calibration
from .gain_law import fit_gain_law as fit_gain_law
