"""What the user describes, validated once on entry, and lowered to a problem for the solvers."""

from .charge import ChargeFeedback
from .diffusive import FilteredFeedback, HomodyneFeedback
from .discrete import DiscreteFeedback
from .jump import JumpFeedback
from .model import Model
from .staged import StagedFeedback
from .steps import Pulse, Stage

__all__ = [
    "ChargeFeedback",
    "DiscreteFeedback",
    "FilteredFeedback",
    "HomodyneFeedback",
    "JumpFeedback",
    "Model",
    "Pulse",
    "Stage",
    "StagedFeedback",
]
