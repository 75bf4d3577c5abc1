from . import datasets as datasets
from .errors import ArgumentError as ArgumentError
from .errors import BoundaryWarning as BoundaryWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .errors import FileError as FileError
from .errors import ModelError as ModelError
from .errors import NoEstimateError as NoEstimateError
from .errors import PlanError as PlanError
from .errors import PriorError as PriorError
from .errors import PriorWarning as PriorWarning
from .errors import ReplicateWarning as ReplicateWarning
from .errors import SSLTError as SSLTError
from .errors import SSLTWarning as SSLTWarning
from .experiment.censoring import HybridTypeI as HybridTypeI
from .experiment.censoring import HybridTypeII as HybridTypeII
from .experiment.censoring import ProgressiveTypeI as ProgressiveTypeI
from .experiment.censoring import ProgressiveTypeII as ProgressiveTypeII
from .experiment.censoring import TypeI as TypeI
from .experiment.censoring import TypeII as TypeII
from .experiment.data import Data as Data
from .experiment.plan import Plan as Plan

__version__: str
from .experiment.reading import read_data as read_data
from .experiment.reading import read_plan as read_plan
