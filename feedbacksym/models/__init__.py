"""What the user describes, validated once on entry."""

from .charge import ChargeFeedback
from .diffusive import FilteredFeedback, HomodyneFeedback
from .discrete import DiscreteFeedback
from .jump import JumpFeedback
from .record import Model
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
]
