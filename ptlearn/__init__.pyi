# The public names. lazy-loader reads this file at import, and type checkers read it in place of __init__.py.
from . import envs as envs
from . import nn as nn
from .data.trajectories import Trajectories as Trajectories
from .errors import DataError as DataError
from .errors import DivergenceError as DivergenceError
from .evaluation.assess import Assessment as Assessment
from .evaluation.assess import assess as assess
from .evaluation.compare import compare as compare
from .evaluation.estimate import Estimate as Estimate
from .evaluation.estimate import evaluate as evaluate
from .evaluation.proximal import proximal_effect as proximal_effect
from .evaluation.rollout import rollout as rollout
from .glucose.readers.cgm import read_cgm as read_cgm
from .glucose.readers.exports.reader import read_export as read_export
from .glucose.readers.ohio import read_ohio as read_ohio
from .learners import solvers as solvers
from .learners.cross_validation import CrossValidation as CrossValidation
from .learners.deep_baselines import CQL as CQL
from .learners.deep_baselines import IQL as IQL
from .learners.deep_baselines import BehaviourCloning as BehaviourCloning
from .learners.fitted_q import FittedQ as FittedQ
from .learners.gradient import GradientLearner as GradientLearner
from .learners.greedy_gq import GreedyGQ as GreedyGQ
from .learners.pt import PTLearning as PTLearning
from .learners.vlearning import VLearning as VLearning
from .policy import Policy as Policy
from .policy import load as load
from .readers.study.stages import read_stages as read_stages
from .readers.study.table import read_table as read_table
from .readers.survival.reader import read_survival as read_survival
from .report import figures as figures
from .report import write_report as write_report

__version__: str
